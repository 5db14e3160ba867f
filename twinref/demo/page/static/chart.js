// The rolling PSNR chart, with a band at each frame that lost a packet.

import { colour, find } from "./dom.js";

const MARGIN = { left: 26, right: 2, top: 8, bottom: 20 };
const COLOURS = Object.fromEntries(["twinref", "baseline", "loss", "line", "muted"].map((name) => [name, colour(name)]));
const STREAMS = ["baseline", "twinref"];
const CEILING_DB = 60;

export function drawChart(samples, capacity, fps) {
  const canvas = find("#chart");
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);

  const values = samples.flatMap((sample) => STREAMS.map((name) => sample[name])).filter(Number.isFinite);
  const low = 5 * Math.floor(Math.min(20, ...values) / 5);
  const high = Math.min(CEILING_DB, 5 * Math.ceil(Math.max(35, ...values) / 5));
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const step = (right - MARGIN.left) / capacity;
  const x = (position) => right - (samples.length - 1 - position) * step;
  const y = (db) => bottom - ((Math.min(db, high) - low) / (high - low)) * (bottom - MARGIN.top);

  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.textBaseline = "middle";
  context.textAlign = "right";
  for (let db = low; db <= high; db += high - low > 30 ? 10 : 5) {
    context.fillStyle = COLOURS.line;
    context.fillRect(MARGIN.left, Math.round(y(db)), right - MARGIN.left, 1);
    context.fillStyle = COLOURS.muted;
    context.fillText(db, MARGIN.left - 7, y(db));
  }
  const tick = 5 * Math.ceil(50 / (5 * fps * step));
  for (let seconds = 0; seconds * fps < capacity * 0.95; seconds += tick) {
    context.fillText(seconds ? `−${seconds} s` : "now", right - seconds * fps * step, height - 6);
    context.textAlign = "center";
  }

  context.fillStyle = COLOURS.loss;
  samples.forEach(({ lost }, position) => {
    if (!lost) return;
    context.globalAlpha = 0.18;
    context.fillRect(x(position) - step / 2, MARGIN.top, step, bottom - MARGIN.top);
    context.globalAlpha = 1;
    context.fillRect(x(position) - step / 2, bottom - 4, Math.max(step, 1.5), 6);
  });

  context.lineJoin = "round";
  for (const name of STREAMS) {
    context.strokeStyle = COLOURS[name];
    context.lineWidth = name === "twinref" ? 2 : 1.5;
    context.beginPath();
    samples.forEach((sample, position) => {
      if (Number.isFinite(sample[name])) context.lineTo(x(position), y(sample[name]));
    });
    context.stroke();
  }
}
