// The controls. They send changes to the running processes, and otherwise show what those report.

import { find, say } from "./dom.js";

const DROPPED_FRAMES = 5;
const HOLD_MS = 1500; // a report that was already on its way must not undo what was just chosen
const PROBLEM_MS = 6000;
const CUSTOM = "";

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

const ACTIONS = {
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
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || event.target.matches("select")) return;
    find(`[aria-keyshortcuts="${CSS.escape(event.key.toUpperCase())}"]`)?.click();
  });
}

export function showControls({ channel, coding, conceal, gop, choices }) {
  separable = choices.separable;
  for (const [id, { read }] of Object.entries(SLIDERS)) {
    const slider = find(`#${id}`);
    slider.disabled = !channel;
    if (!channel || isHeld(id) || slider.matches(":active")) continue;
    slider.value = read(channel);
    labelSlider(id, +read(channel).toFixed(1));
  }
  find("#drop").disabled = !channel;
  showChoice("scenario", channel && (channel.scenario ?? CUSTOM), [CUSTOM, ...choices.scenarios], (name) => name || "Custom");
  showChoice("scheme", coding?.scheme, choices.schemes);
  showChoice("separation", coding?.separation, choices.separations);
  showChoice("conceal", conceal, choices.concealments);
  showChoice("gop", gop, choices.gops, (frames) => `Every ${frames} frames`);
  find("#separation").disabled ||= !separable.includes(value("scheme"));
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
  if (select.dataset.options !== JSON.stringify(options)) {
    select.dataset.options = JSON.stringify(options);
    select.replaceChildren(...options.map((option) => new Option(label(option), option)));
  }
  if (select.value !== String(current)) select.value = current;
}
