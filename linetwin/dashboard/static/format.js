// Values as people read them. Null is a Bad value.

export const MODES = ["Local", "Manual", "Mpc"];
export const [LOCAL, MANUAL, MPC] = [0, 1, 2];
export const DRIVERS = ["Local switches", "Operator", "Controller"];
const HIGH_SEVERITY = 700;
const LIMIT_TOLERANCE = 1e-6;

export const STORES = {
  Pressure: { vessel: "Receiver", lane: "Air pressure", short: "Air", digits: 2 },
  CleanLevel: { vessel: "Clean tank", lane: "Clean tank", short: "Clean", digits: 3 },
  DirtyLevel: { vessel: "Dirty tank", lane: "Dirty tank", short: "Dirty", digits: 3 },
};

export function amount(value, digits, unit) {
  if (value == null) return "Bad";
  const text = Math.abs(value).toFixed(digits);
  return `${value < 0 && Number(text) ? "−" : ""}${text} ${unit}`;
}

export const reading = (store, value) => amount(value, STORES[store.name].digits, store.unit);

export function readingTone(store, value) {
  if (value == null) return "bad";
  return value < store.low - LIMIT_TOLERANCE || value > store.high + LIMIT_TOLERANCE ? "alarm" : "";
}

export const aboveLimit = (kw, limitKw) => limitKw > 0 && kw > limitKw + LIMIT_TOLERANCE;

/** The server rounds what it sends, so a level is found by nearness. */
export function levelIndex(actuator, value) {
  if (value == null) return null;
  const gaps = actuator.levels.map((level) => Math.abs(level - value));
  return gaps.indexOf(Math.min(...gaps));
}

export function levelName(actuator, index) {
  if (index == null) return "Bad";
  if (index === 0) return "Off";
  return actuator.levels.length === 2 ? "On" : String(actuator.levels[index]);
}

export function level(actuator, value) {
  const index = levelIndex(actuator, value);
  return `${index && actuator.levels.length > 2 ? "Level " : ""}${levelName(actuator, index)}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Keeps the end, which is where numbered names differ. */
export function short(name, most) {
  const letters = [...name];
  if (letters.length <= most) return name;
  return `${letters.slice(0, most - 6).join("")}…${letters.slice(-5).join("")}`;
}

export const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const severityTone = (severity) => (severity >= HIGH_SEVERITY ? "alarm" : "warn");
export const cellLink = (name) => `#${new URLSearchParams({ cell: name })}`;
