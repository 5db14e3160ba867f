// Wires the connection to the pictures, the chart, the readings and the controls.

import { drawChart } from "./chart.js";
import { connect } from "./connection.js";
import { showControls, startControls } from "./controls.js";
import { find, say } from "./dom.js";
import { drawPictures, showBadges } from "./pictures.js";
import { showReadings, showStatus } from "./readings.js";

const CHART_MS = 100;
const READINGS_MS = 250;

let samples = [];
let status = null;
let paused = null; // the samples as they were, while paused

const overlay = () => find("#overlay :checked").value;

function atMostEvery(interval, action) {
  let last = -Infinity;
  return () => {
    if (performance.now() - last < interval) return;
    last = performance.now();
    action();
  };
}

const chart = () => status?.format && drawChart(paused ?? samples, status.window, status.format.fps);
const readings = () => samples.length && showReadings(paused ?? samples, status.format.fps);
const periodic = [atMostEvery(CHART_MS, chart), atMostEvery(READINGS_MS, readings)];

function showLink(text, tone, stale) {
  say("#link", text, tone);
  document.body.classList.toggle("stale", stale);
}

async function onUpdate(update) {
  if (update.status) {
    status = update.status;
    showStatus(status);
    showControls(status);
    if (status.waiting_for) showLink(`Waiting for the ${status.waiting_for}`, "wait", !status.flowing);
    else showLink(paused ? "Paused" : "Live", paused ? "wait" : "good", false);
  }
  samples = [...samples, ...update.samples].slice(-status.window);
  if (paused) return;
  if (update.pictures) await drawPictures(update.pictures, status.format);
  showBadges(samples);
  periodic.forEach((step) => step());
}

find("#pause").addEventListener("click", ({ currentTarget }) => {
  paused = paused || !samples.length ? null : samples;
  currentTarget.ariaPressed = Boolean(paused);
  chart();
  readings();
});
find("#overlay").addEventListener("change", () => {
  for (const name of ["error", "blocks"]) find(`#key-${name}`).hidden = overlay() !== name;
  if (paused) find("#pause").click();
});
new ResizeObserver(chart).observe(find(".plot"));
startControls();
connect({
  wishes: () => ({ overlay: overlay(), paused: Boolean(paused) }),
  onOpen: () => (samples = []),
  onUpdate,
  onClose: () => showLink("Reconnecting", "bad", true),
});
