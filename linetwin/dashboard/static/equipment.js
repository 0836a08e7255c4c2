// The schematic's symbols. Each has `element` and `update(values)`.

import { setText, setTone, svg } from "./dom.js";
import { STORES, amount, level, levelIndex, reading, readingTone, short } from "./format.js";

export const ACTUATOR = { width: 176, height: 66 };
export const VESSEL = { width: 96, height: 96 };
export const MACHINE = { width: 200, height: 66 };
const MAX_PHASES_DRAWN = 40;

const text = (x, y, kind, anchor = "start", ...content) =>
  svg("text", { x, y, class: kind, "text-anchor": anchor }, ...content);

function group(id, name, x, y, ...children) {
  const attributes = { transform: `translate(${x} ${y})`, "data-node": id };
  return svg("g", attributes, svg("title", {}, name), ...children);
}

export function actuator(part, supply, x, y) {
  const [state, power] = [text(50, 38, ""), text(ACTUATOR.width - 8, 38, "", "end")];
  const service = text(50, 55, "small soft");
  const blades = supply.name === "Air" ? "M17 20L39 28M17 46L39 38" : "M19 22L38 33L19 44Z";
  const element = group(
    part.id,
    part.name,
    x,
    y,
    svg("rect", { class: "body", ...ACTUATOR, rx: 6 }),
    svg("circle", { class: "symbol", cx: 25, cy: 33, r: 16 }),
    svg("path", { class: "symbol", d: blades }),
    text(50, 20, "name", "start", short(part.name, 15)),
    state,
    power,
    service,
  );

  function update(values) {
    const value = (leaf) => values[`${part.id}.${leaf}`];
    const [actual, asked] = ["Actual", "Setpoint"].map((leaf) => levelIndex(part, value(leaf)));
    const out = value("Available") === false;
    const hours = value("RunningHours");
    let note =
      hours == null
        ? ""
        : `${amount(hours, hours < 100 ? 2 : 0, "h")} run · ${value("Starts") ?? "?"} starts`;
    if (asked != null && asked !== actual) note = `Held; asked: ${level(part, value("Setpoint"))}`;
    setText(state, level(part, value("Actual")));
    setText(power, amount(value("Power"), value("Power") < 10 ? 2 : 0, "kW"));
    setTone(power, value("Power") == null ? "bad" : "soft");
    setText(service, out ? "Out of service" : note);
    setTone(service, out ? "warn" : "soft");
    setTone(element, actual == null ? "bad" : out ? "warn" : "");
    element.classList.toggle("on", actual > 0);
  }
  return {
    element,
    update,
    running: (values) => levelIndex(part, values[`${part.id}.Actual`]) > 0,
  };
}

export function vessel(store, x, y) {
  const { width, height } = VESSEL;
  const rx = store.name === "Pressure" ? 22 : 4;
  // The limits lie this far inside the vessel, so that a reading beyond one shows.
  const inset = 0.15 * height;
  const heightOf = (value) =>
    inset + ((height - 2 * inset) * (value - store.low)) / (store.high - store.low);
  const content = svg("rect", { class: "content", width });
  const value = text(width / 2, height / 2 + 13, "reading", "middle");
  const limits = [store.low, store.high].flatMap((limit) => {
    const at = height - heightOf(limit);
    return [
      svg("line", { class: "mark", x1: 1, x2: width - 1, y1: at, y2: at }),
      text(width + 5, at + 4, "small soft", "start", String(limit)),
    ];
  });
  const element = group(
    store.id,
    STORES[store.name].vessel,
    x,
    y,
    svg("clipPath", { id: `inside-${store.name}` }, svg("rect", { width, height, rx })),
    svg("rect", { class: "body", width, height, rx }),
    svg("g", { "clip-path": `url(#inside-${store.name})` }, content),
    limits,
    svg("rect", { class: "shell", width, height, rx }),
    text(width / 2, height / 2 - 6, "small", "middle", STORES[store.name].vessel),
    value,
  );

  function update(values) {
    const now = values[store.id];
    const filled = now == null ? 0 : Math.min(height, Math.max(0, heightOf(now)));
    content.setAttribute("y", height - filled);
    content.setAttribute("height", filled);
    setText(value, reading(store, now));
    setTone(element, readingTone(store, now));
  }
  return { element, update };
}

export function machine(part, x, y) {
  const [left, span] = [10, MACHINE.width - 20];
  let cycleS = 0;
  const ends = part.cycle.map((phase) => (cycleS += phase.duration_s));
  const stretches = ends.length <= MAX_PHASES_DRAWN ? ends : [cycleS];
  const bars = stretches.map((end, n) => {
    const start = stretches[n - 1] ?? 0;
    const width = Math.max(0.5, (span * (end - start)) / cycleS - 1.5);
    return svg("rect", {
      class: "phase",
      x: left + (span * start) / cycleS,
      y: 46,
      width,
      height: 7,
      rx: 1.5,
    });
  });
  const needle = svg("path", { class: "needle", d: "M0 54l4 7h-8z" });
  const [state, power] = [text(left, 38, ""), text(left + span, 20, "", "end")];
  const position = text(left + span, 38, "small soft", "end");
  const element = group(
    part.id,
    part.name,
    x,
    y,
    svg("rect", { class: "body", ...MACHINE, rx: 6 }),
    text(left, 20, "name", "start", short(part.name, 16)),
    state,
    power,
    position,
    bars,
    needle,
  );

  function phaseIndex(values) {
    const at = values[`${part.id}.CyclePosition`];
    return at == null ? -1 : ends.findIndex((end) => at % cycleS < end);
  }

  function update(values) {
    const [running, at, kw] = ["Running", "CyclePosition", "Power"].map(
      (leaf) => values[`${part.id}.${leaf}`],
    );
    const now = phaseIndex(values);
    const unknown = running ? "Running" : "No signal";
    setText(state, running === false ? "Stopped" : short(part.cycle[now]?.name ?? unknown, 16));
    setText(power, amount(kw, 1, "kW"));
    setTone(power, kw == null ? "bad" : "soft");
    setText(position, now < 0 ? "" : `${Math.floor(at % cycleS)} of ${Math.round(cycleS)} s`);
    bars.forEach((bar, n) =>
      bar.classList.toggle("now", stretches === ends && n === now && running !== false),
    );
    needle.setAttribute("visibility", now < 0 ? "hidden" : "visible");
    needle.setAttribute("transform", `translate(${left + (span * ((at ?? 0) % cycleS)) / cycleS})`);
    setTone(element, running === false ? "warn" : running == null && kw == null ? "bad" : "");
  }

  const uses = (medium) => part.cycle.some((phase) => phase[`${medium}_l_min`] > 0);
  function draws(values, medium) {
    const [running, phase] = [values[`${part.id}.Running`], part.cycle[phaseIndex(values)]];
    return phase ? running !== false && phase[`${medium}_l_min`] > 0 : running === true;
  }
  return { element, update, uses, draws, y };
}
