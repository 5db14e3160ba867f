// Small helpers for the document. Text is only ever set as text.

export const find = (selector) => document.querySelector(selector);

const theme = getComputedStyle(document.documentElement);
export const colour = (name) => theme.getPropertyValue(`--${name}`);

export function say(selector, text, tone) {
  const element = find(selector);
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.dataset.tone = tone;
}

export const fixed = (value, unit = "") => (Number.isFinite(value) ? value.toFixed(1) + unit : "–");

export function rate(bits) {
  if (!Number.isFinite(bits)) return "–";
  return bits >= 1e7 ? `${fixed(bits / 1e6)} Mb/s` : `${Math.round(bits / 1e3)} kb/s`;
}
