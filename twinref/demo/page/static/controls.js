// The controls. They send changes to the running processes, and otherwise show what those report.

import { find, rate, say } from "./dom.js";

const DROPPED_FRAMES = 5;
const HOLD_MS = 1500; // a report that was already on its way must not undo what was just chosen
const PROBLEM_MS = 6000;
const CUSTOM = "";

const NONE = "none";

// What one choice sets in the sender, and the receiver's concealment.
const PRESETS = {
  "twinref's default": [{ scheme: "adaptive", separation: "off", refresh: 0, refresh_mode: "random" }, "auto"],
  "The papers' full scheme": [
    { scheme: "interleaved", separation: "copy", refresh: 0.05, refresh_mode: "adaptive" },
    "clean-hypothesis",
  ],
};
const LATENCIES = [NONE, "0.04s", "0.08s", "0.15s", "0.3s"];
const RECOVERIES = [NONE, "0.5s", "1s", "2s", "5s", "0s"];
const RATES = [NONE, 200e3, 400e3, 600e3, 1e6, 2e6, 4e6];

const SLIDERS = {
  loss: { label: (value) => `${value}%`, read: ({ loss }) => 100 * loss },
  burst: { label: (value) => `${value} pkt`, read: ({ settings, burst }) => settings.burst ?? burst ?? 1 },
  delay: { label: (value) => `${value} ms`, read: ({ delay }) => 1000 * delay },
};

const touched = new Map();
const isHeld = (id) => performance.now() - (touched.get(id) ?? -Infinity) < HOLD_MS;
const value = (id) => find(`#${id}`).value;
let requests = Promise.resolve();
let problemTimer = 0;
let separable = [];
let target = null;

function report(problem) {
  say("#problem", problem);
  clearTimeout(problemTimer);
  problemTimer = setTimeout(() => say("#problem", ""), PROBLEM_MS);
}

// Requests go one after another, so that the last choice is the one that stays.
function send(method, path, body) {
  const headers = { "Content-Type": "application/json" };
  const token = location.hash.match(/^#token=(.+)/)?.[1];
  if (token) headers.Authorization = `Bearer ${decodeURIComponent(token)}`;
  requests = requests
    .then(() => fetch(`api/${path}`, { method, headers, body: JSON.stringify(body) }))
    .then(async (response) => {
      if (response.status === 401) report("The controls need the token: add #token=… to this page's address.");
      else if (!response.ok) report((await response.json()).error);
    })
    .catch(() => report("The change did not reach the demo."));
}

const sendLoss = () => send("PATCH", "channel", { loss: `${value("loss")}%`, burst: +value("burst") });

function sendCoding() {
  const separation = separable.includes(value("scheme")) ? value("separation") : "off";
  send("PATCH", "coding", { scheme: value("scheme"), separation });
}

function sendPreset() {
  if (value("preset") === CUSTOM) return;
  const [coding, conceal] = PRESETS[value("preset")];
  send("PATCH", "coding", coding);
  send("PUT", "conceal", { conceal });
}

const valueOrNull = (id) => (value(id) === NONE ? null : value(id));

const ACTIONS = {
  preset: sendPreset,
  latency: () => send("PATCH", "coding", { latency: valueOrNull("latency") }),
  recovery: () => send("PATCH", "coding", { recovery: valueOrNull("recovery") }),
  capacity: () => send("PATCH", "channel", { rate: valueOrNull("capacity") }),
  ceiling: () => {
    const fixedRate = { max_bitrate: null, min_bitrate: null, bitrate: Math.round(target) || null };
    send("PATCH", "coding", valueOrNull("ceiling") ? { max_bitrate: value("ceiling"), bitrate: null } : fixedRate);
  },
  loss: sendLoss,
  burst: sendLoss,
  delay: () => send("PATCH", "channel", { delay: `${value("delay")}ms` }),
  scenario: () => (value("scenario") === CUSTOM ? sendLoss() : send("POST", "scenario", { name: value("scenario") })),
  scheme: sendCoding,
  separation: sendCoding,
  conceal: () => send("PUT", "conceal", { conceal: value("conceal") }),
  gop: () => send("PUT", "baseline", { gop: +value("gop") }),
};

export function startControls() {
  for (const [id, action] of Object.entries(ACTIONS)) {
    find(`#${id}`).addEventListener("change", action);
    find(`#${id}`).addEventListener("input", () => {
      touched.set(id, performance.now());
      if (id in SLIDERS) labelSlider(id, value(id));
    });
  }
  find("#drop").addEventListener("click", () => send("POST", "burst", { length: DROPPED_FRAMES }));
  find("#drop-two").addEventListener("click", () => send("POST", "burst", { length: 2 }));
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || event.target.matches("select")) return;
    find(`[aria-keyshortcuts="${CSS.escape(event.key.toUpperCase())}"]`)?.click();
  });
}

export function showControls({ channel, coding, conceal, gop, choices, transport }) {
  target = transport.target_bitrate_bps;
  separable = choices.separable;
  for (const [id, { read }] of Object.entries(SLIDERS)) {
    const slider = find(`#${id}`);
    slider.disabled = !channel;
    if (!channel || isHeld(id) || slider.matches(":active")) continue;
    slider.value = read(channel);
    labelSlider(id, +read(channel).toFixed(1));
  }
  find("#drop").disabled = find("#drop-two").disabled = !channel;
  showChoice("scenario", channel && (channel.scenario ?? CUSTOM), [CUSTOM, ...choices.scenarios], (name) => name || "Custom");
  showChoice("scheme", coding?.scheme, choices.schemes);
  showChoice("separation", coding?.separation, choices.separations);
  showChoice("conceal", conceal, choices.concealments);
  showChoice("gop", gop, choices.gops, (frames) => `Every ${frames} frames`);
  find("#separation").disabled ||= !separable.includes(value("scheme"));
  showChoice("preset", coding && presetOf(coding, conceal), Object.keys(PRESETS), (name) => name || "Custom");
  showTransport(coding, channel, transport.feedback_up);
}

function presetOf(coding, conceal) {
  const matches = ([keys, method]) => method === conceal && Object.entries(keys).every(([key, is]) => coding[key] === is);
  return Object.keys(PRESETS).find((name) => matches(PRESETS[name])) ?? CUSTOM;
}

function showTransport(coding, channel, hasFeedback) {
  const budget = (time) => (time === NONE ? "None" : `${Math.round(1000 * parseFloat(time))} ms`);
  const recovery = (time) => ({ [NONE]: "The default", "0s": "No bound" })[time] ?? `${parseFloat(time)} s`;
  const ceiling = (bits) => (bits === NONE ? (hasFeedback ? "No" : "Needs --feedback") : `Up to ${rate(bits)}`);
  showChoice("latency", coding && (coding.latency ?? NONE), LATENCIES, budget);
  showChoice("recovery", coding && (coding.recovery ?? NONE), RECOVERIES, recovery);
  showChoice("capacity", channel && (channel.rate ?? NONE), RATES, (bits) => (bits === NONE ? "Unlimited" : rate(bits)));
  showChoice("ceiling", coding && (coding.max_bitrate ?? NONE), RATES, ceiling);
  find("#ceiling").disabled ||= !hasFeedback && !coding.max_bitrate;
}

function labelSlider(id, number) {
  const text = SLIDERS[id].label(number);
  say(`output[for=${id}]`, text);
  find(`#${id}`).ariaValueText = text;
}

// The list is only touched when something changed, since that would disturb it while it is open.
function showChoice(id, current, known, label = String) {
  const select = find(`#${id}`);
  select.disabled = current == null;
  if (current == null || isHeld(id)) return;
  const options = known.includes(current) ? known : [...known, current];
  const labels = JSON.stringify(options.map((option) => [option, label(option)]));
  if (select.dataset.options !== labels) {
    select.dataset.options = labels;
    select.replaceChildren(...options.map((option) => new Option(label(option), option)));
  }
  if (select.value !== String(current)) select.value = current;
}
