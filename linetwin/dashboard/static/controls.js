// What an operator can change in a cell of the twin.

import { card, html } from "./dom.js";
import { MANUAL, MODES, levelIndex, levelName } from "./format.js";
import { choice, entry, menu, offSwitch } from "./inputs.js";

function levels(cell, actuator) {
  const names = actuator.levels.map((_, n) => levelName(actuator, n));
  const chosen = (value) => levelIndex(actuator, value);
  const node = `${actuator.id}.Setpoint`;
  const { element, update } = choice(
    node,
    `${actuator.name} level`,
    names,
    actuator.levels,
    chosen,
  );
  element.title = "A level can be set by hand in Manual";
  return {
    element,
    update: (frame) => update(frame, frame.values[`${cell.name}.Mode`] === MANUAL),
  };
}

export function cellControls(plant, cell) {
  if (plant.read_only) {
    const why = html("p", { class: "soft" }, `This page is read-only: ${plant.read_only}.`);
    return { element: card("controls", "Operate", [], why), update() {} };
  }
  const { name, supplies, machines } = cell;
  const leak = (s) =>
    entry(`${s.id}.AddedLeak`, `${s.name} leak`, "L/min", s.capacity_l_min, s.name);
  const rows = [
    ["Mode", choice(`${name}.Mode`, "Mode", MODES, [...MODES.keys()])],
    ...supplies
      .flatMap((supply) => supply.actuators)
      .map((actuator) => [
        actuator.name,
        levels(cell, actuator),
        offSwitch(
          `${actuator.id}.Available`,
          `Take ${actuator.name} out of service`,
          "Take out of service",
          "Out of service",
        ),
      ]),
    [
      "Stop a machine",
      ...machines.map((m) => offSwitch(`${m.id}.Running`, `Stop ${m.name}`, m.name)),
    ],
    ["Open a leak", ...supplies.map(leak)],
    ["Power limit", entry(`${name}.PowerLimit`, "Power limit", "kW", cell.limit_span[1])],
    [
      "Controller",
      menu(`${name}.Controller.RequestedEncoding`, "Encoding", plant.encodings),
      menu(`${name}.Controller.RequestedSolver`, "Solver", plant.solvers),
    ],
  ].filter((row) => row.length > 1);
  const grid = rows.flatMap(([label, ...inputs]) => [
    html("span", {}, label),
    html(
      "div",
      { class: "row" },
      inputs.map((input) => input.element),
    ),
  ]);
  const inputs = rows.flatMap((row) => row.slice(1));
  const form = html("fieldset", {}, html("div", { class: "rows" }, grid));
  return {
    element: card("controls", "Operate the twin", [], form),
    update: (frame) => inputs.forEach((input) => input.update(frame)),
  };
}
