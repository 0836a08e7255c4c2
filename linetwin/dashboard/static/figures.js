// The row of key figures: who drives, power, energy, the saving and the solve time.

import { gauge, html, setText, setTone } from "./dom.js";
import {
  DRIVERS,
  LOCAL,
  MANUAL,
  MODES,
  MPC,
  aboveLimit,
  amount,
  count,
  duration,
  sentence,
} from "./format.js";

// Before this, the figure mostly shows where in a fill each twin happens to be.
const SETTLED_S = 300;
const SOLVE_SHARE = 0.8; // of a period, which the controller may use

/** `readers` maps each title to a function from a frame to { text, note, tone, share }. */
function figureRow(readers) {
  const figures = Object.entries(readers).map(([title, read]) => {
    const [value, note, bar] = [html("b"), html("p"), gauge()];
    const attributes = { class: "card figure", "aria-label": title };
    const element = html("section", attributes, html("h2", {}, title), value, bar.element, note);
    function update(frame) {
      const shown = read(frame);
      setText(value, shown.text);
      setText(note, shown.note);
      setTone(element, shown.text === "Bad" ? "bad" : shown.tone);
      bar.element.hidden = shown.share == null;
      bar.set(shown.share);
    }
    return { element, update };
  });
  return {
    element: html(
      "div",
      { class: "figures" },
      figures.map((figure) => figure.element),
    ),
    update: (frame) => figures.forEach((figure) => figure.update(frame)),
  };
}

function power(values, owner) {
  const [kw, limitKw] = [values[`${owner}.Power`], values[`${owner}.PowerLimit`]];
  const notes = [limitKw ? `Limit ${amount(limitKw, 1, "kW")}` : "No limit"];
  if (owner !== "Plant" && values["Plant.PowerLimit"]) {
    notes[0] = limitKw ? notes[0] : "No limit of its own";
    notes.push(`plant ${amount(values["Plant.PowerLimit"], 1, "kW")}`);
  }
  if (values[`${owner}.PowerEstimated`]) notes.push("modelled");
  const tone = aboveLimit(kw, limitKw) ? "warn" : "";
  return {
    text: amount(kw, 1, "kW"),
    note: notes.join(" · "),
    tone,
    share: limitKw ? kw / limitKw : null,
  };
}

function energy(kwh) {
  return { text: amount(kwh, kwh < 100 ? 2 : 0, "kWh"), note: "Since the server started" };
}

function saving({ saving: { plant_kwh, switches_kwh, duration_s } }) {
  if (duration_s < SETTLED_S || switches_kwh <= 0) {
    const left = duration_s < SETTLED_S ? ` · ${duration(SETTLED_S - duration_s)} to go` : "";
    return { text: "Settling", note: `Against a twin on the switches${left}`, tone: "soft" };
  }
  const kwh = switches_kwh - plant_kwh;
  const saved = amount(kwh, Math.abs(kwh) < 1 ? 3 : 1, "kWh");
  return {
    text: amount((100 * kwh) / switches_kwh, 1, "%"),
    note: `${saved} of the supplies' energy in ${duration(duration_s)}, against a twin on the switches`,
  };
}

function solveTime(ms, periodS, details = []) {
  if (ms == null) return { text: "No controller", note: "None is answering", tone: "soft" };
  const share = ms / (1000 * periodS);
  const note = [`Period ${amount(1000 * periodS, 0, "ms")}`, ...details].join(" · ");
  return {
    text: amount(ms, ms < 10 ? 1 : 0, "ms"),
    note,
    share,
    tone: share > SOLVE_SHARE ? "warn" : "",
  };
}

export function cellFigures({ name }) {
  return figureRow({
    "In control": ({ values }) => {
      const [mode, active] = [values[`${name}.Mode`], values[`${name}.ActiveMode`]];
      const [reason, status] = [values[`${name}.Reason`], values[`${name}.Controller.Status`]];
      const troubled = Boolean(status) && status !== "ok" && !reason?.includes(status);
      const notes = [reason, mode !== active && mode != null ? `${MODES[mode]} is asked for` : ""];
      if (troubled) notes.push(status);
      return {
        text: DRIVERS[active] ?? "Unknown",
        note: notes
          .filter(Boolean)
          .map((note) => sentence(note).replace(/\.$/, ""))
          .join(". "),
        tone: active == null ? "bad" : mode !== active || troubled ? "warn" : "",
      };
    },
    Power: ({ values }) => power(values, name),
    Energy: ({ values }) => energy(values[`${name}.Energy`]),
    "Saving (estimate)": saving,
    "Solve time": ({ values, period_s }) => {
      const report = (leaf) => values[`${name}.Controller.${leaf}`];
      const details = [report("Solver"), report("Encoding")];
      if (report("Source") === "fallback") details.push("fallback plan");
      else if (report("Source")) details.push(report("Optimal") ? "optimal" : "feasible");
      if (report("Fallbacks")) details.push(count(report("Fallbacks"), "fallback"));
      return solveTime(report("SolveTime"), period_s, details.filter(Boolean));
    },
  });
}

export function plantFigures(plant) {
  return figureRow({
    "Controller drives": ({ cells }) => {
      const driven = (mode) => cells.filter((cell) => cell.ActiveMode === mode).length;
      const others = [
        [driven(LOCAL), "on the switches"],
        [driven(MANUAL), "by hand"],
        [driven(null), "out of sight"],
      ];
      const notes = others.filter(([n]) => n).map(([n, how]) => `${n} ${how}`);
      return {
        text: `${driven(MPC)} of ${count(plant.cells.length, "cell")}`,
        note: notes.join(" · ") || "None is on the switches or driven by hand",
        tone: cells.some((cell) => cell.Mode !== cell.ActiveMode) ? "warn" : "",
      };
    },
    "Plant power": ({ values }) => power(values, "Plant"),
    Energy: ({ cells }) => {
      const known = cells.every((cell) => cell.Energy != null);
      return energy(known ? cells.reduce((sum, cell) => sum + cell.Energy, 0) : null);
    },
    "Saving (estimate)": saving,
    "Solve time": ({ cells, period_s }) => {
      const times = cells.map((cell) => cell["Controller.SolveTime"]).filter((ms) => ms != null);
      return solveTime(times.length ? Math.max(...times) : null, period_s);
    },
  });
}
