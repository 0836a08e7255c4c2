// What each lane of the trends shows. A lane has a `signal`, and may have a `plan`, a signal that
// is `asked` for, fixed `limits`, signals that are `ceilings`, or `levels`. A `stepped` value holds
// until the next, or with "vh" is the mean since the last.

import { STORES, aboveLimit, amount, level, levelName, reading, readingTone } from "./format.js";

const MAX_TICKS = 4;

function storeLane(cell, supply, store) {
  return {
    title: STORES[store.name].lane,
    weight: store.name === "Pressure" ? 1.6 : 1.15,
    signal: store.id,
    plan: `${cell.name}.Controller.Plan.${supply.name}.${store.name}`,
    limits: [store.low, store.high],
    hover: `%{y:.${STORES[store.name].digits}f} ${store.unit}`,
    text: (values) => reading(store, values[store.id]),
    tone: (values) => readingTone(store, values[store.id]),
  };
}

function actuatorLane(cell, supply, actuator) {
  const signal = `${actuator.id}.Actual`;
  const { levels } = actuator;
  const out = (values) => values[`${actuator.id}.Available`] === false;
  // Ticks that would crowd each other are left out.
  const room = (Math.max(...levels) - Math.min(...levels)) / MAX_TICKS;
  const ticks = [];
  for (const n of [0, ...[...levels.keys()].reverse()]) {
    if (ticks.every((other) => Math.abs(levels[other] - levels[n]) >= room)) ticks.push(n);
  }
  return {
    title: actuator.name,
    weight: levels.length > 2 ? 0.9 : 0.7,
    signal,
    asked: `${actuator.id}.Setpoint`,
    plan: `${cell.name}.Controller.Plan.${supply.name}.${actuator.name}`,
    stepped: "hv",
    levels,
    ticks: {
      tickvals: ticks.map((n) => levels[n]),
      ticktext: ticks.map((n) => levelName(actuator, n)),
    },
    hover: "level %{y}",
    text: (values) => (out(values) ? "Out of service" : level(actuator, values[signal])),
    tone: (values) => (values[signal] == null ? "bad" : out(values) ? "warn" : ""),
  };
}

export function powerLane(owner, title, otherCeilings = []) {
  const [signal, limit] = [`${owner}.Power`, `${owner}.PowerLimit`];
  return {
    title,
    weight: 1.6,
    signal,
    ceilings: [limit, ...otherCeilings],
    stepped: "vh",
    hover: "%{y:.1f} kW",
    text: (values) => amount(values[signal], 1, "kW"),
    tone: (values) =>
      values[signal] == null ? "bad" : aboveLimit(values[signal], values[limit]) ? "warn" : "",
  };
}

export function cellLanes(plant, cell) {
  const lanes = cell.supplies.flatMap((supply) => [
    ...supply.stores.map((store) => storeLane(cell, supply, store)),
    ...supply.actuators.map((actuator) => actuatorLane(cell, supply, actuator)),
  ]);
  // The only cell's power is the plant's, so both limits apply to it.
  const plantLimit = plant.cells.length === 1 ? ["Plant.PowerLimit"] : [];
  lanes.push(powerLane(cell.name, "Cell power", plantLimit));
  return lanes;
}
