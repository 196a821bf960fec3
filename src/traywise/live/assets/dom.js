// Small helpers. All text goes into the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function show(id, text, mood = "") {
  const element = byId(id);
  element.textContent = text;
  for (const each of ["good", "warning", "bad"]) element.classList.toggle(each, each === mood);
}

export function number(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 1000) return Math.round(value).toLocaleString("en");
  return size < 1e-9 ? "0" : value.toPrecision(size < 0.1 ? 3 : 4);
}

export function clock(minutes) {
  const seconds = Math.round(minutes * 60);
  const two = (part) => String(Math.floor(part) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

// "bad" for a value that is missing or outside its limits, "warning" for one at an active limit.
export function moodOf(name, state) {
  const value = state.values[name], limits = state.limits[name] ?? {};
  const margin = 1e-6 * Math.abs(value);
  if (value === null || value === undefined) return "bad";
  if (value < (limits.min ?? -Infinity) - margin || value > (limits.max ?? Infinity) + margin) return "bad";
  return ["min", "max"].some((side) => state.active.includes(`${name}.${side}`)) ? "warning" : "";
}
