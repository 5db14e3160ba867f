// The figures: each picture's caption, the summary of the chart's window, and the link's measurements.

import { find, fixed, rate, say } from "./dom.js";

const LONGEST_BURST = 8;
const WORST_SHARE = 0.05;
const STATES = { good: ["Good state", "good"], bad: ["Bad state", "bad"], outage: ["Outage", "bad"] };

const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => sum(values) / values.length;

export function showStatus({ format, coding, conceal, gop, bitrates, channel, transport }) {
  if (format) {
    say("#source .detail", `${format.width}×${format.height}, ${+format.fps.toFixed(2)} fps, uncoded`);
    say("#source .rate", rate(format.width * format.height * 12 * format.fps));
  }
  say("#baseline .detail", `1 reference, keyframe every ${gop} frames`);
  if (coding && conceal) say("#twinref .detail", `${coding.scheme} scheme, ${conceal} concealment`);
  for (const name of ["baseline", "twinref"]) say(`#${name} .rate`, rate(bitrates[name]));
  const milliseconds = (seconds) => (Number.isFinite(seconds) ? `${Math.round(1000 * seconds)} ms` : "–");
  say("#end-to-end", milliseconds(transport.delay));
  say("#target", rate(transport.target_bitrate_bps));
  say("#queue", milliseconds(transport.queue_delay_seconds));
  const [state, tone] = STATES[channel?.state] ?? ["Unknown", "wait"];
  say("#state", channel?.phase ? `${channel.phase}: ${state.toLowerCase()}` : state, tone);
}

export function showReadings(samples, fps) {
  const seconds = Math.max(1, Math.round(samples.length / fps));
  const hit = samples.filter(({ lost }) => lost);
  const twinref = showQuality("twinref", samples);
  const baseline = showQuality("baseline", samples);
  say("#span", `Last ${seconds} s`);
  say("#row-twinref td:last-child", `${hit.filter(({ outcome }) => outcome === "repaired").length} of ${hit.length}`);
  say("#row-baseline td:last-child", `0 of ${hit.length}`);
  const loss = fixed((100 * sum(hit.map(({ lost }) => lost))) / sum(samples.map(({ packets }) => packets)), "%");
  say("#measured", loss);
  showBursts(samples);

  const gain = (key) => {
    const db = twinref[key] - baseline[key];
    return `${fixed(Math.abs(db))} dB ${db < 0 ? "worse" : "better"}`;
  };
  const verdict = Number.isFinite(baseline.mean)
    ? `With ${loss} lost, twinref is ${gain("mean")} on average and ${gain("worst")} in the worst moments.`
    : "The ordinary stream and PSNR need the source: start the receiver with --reference.";
  say("#verdict", verdict);
}

function showQuality(name, samples) {
  const values = samples.map((sample) => sample[name]).filter(Number.isFinite);
  const worst = values.toSorted((a, b) => a - b).slice(0, Math.max(1, Math.floor(values.length * WORST_SHARE)));
  const quality = { mean: mean(values), worst: mean(worst) };
  say(`#${name} .psnr`, fixed(samples.at(-1)[name]));
  say(`#row-${name} td:nth-child(2)`, fixed(quality.mean, " dB"));
  say(`#row-${name} td:nth-child(3)`, fixed(quality.worst, " dB"));
  return quality;
}

function showBursts(samples) {
  const counts = Array(LONGEST_BURST).fill(0);
  let run = 0;
  for (const { lost } of [...samples, { lost: 0 }]) {
    if (!lost && run) counts[Math.min(run, LONGEST_BURST) - 1] += 1;
    run = lost ? run + 1 : 0;
  }
  const bars = counts.map((count, position) => {
    const [item, number, bar, length] = ["li", "span", "i", "span"].map((tag) => document.createElement(tag));
    number.textContent = count || "";
    length.textContent = position + 1 + (position + 1 === LONGEST_BURST ? "+" : "");
    bar.style.height = `${(38 * count) / Math.max(1, ...counts)}px`;
    item.ariaLabel = `${count} of length ${length.textContent}`;
    item.append(number, bar, length);
    return item;
  });
  find("#bursts").replaceChildren(...bars);
}
