// All cells at a glance. Tiles keep their places, and only those in trouble have colour.

import { card, gauge, html, setText, setTone } from "./dom.js";
import {
  DRIVERS,
  STORES,
  aboveLimit,
  amount,
  cellLink,
  count,
  reading,
  readingTone,
  severityTone,
  short,
  MPC,
} from "./format.js";
import { entry } from "./inputs.js";

function tile({ name, stores }) {
  const [power, state] = [html("span", { class: "reading" }), html("p", { class: "clip" })];
  const bars = stores.map((store) => ({
    store,
    bar: gauge(),
    value: html("span", { class: "reading" }),
  }));
  const element = html(
    "a",
    { class: "tile", href: cellLink(name) },
    html(
      "div",
      { class: "top" },
      html("b", { class: "clip", title: name }, short(name, 14)),
      power,
    ),
    bars.map(({ store, bar, value }) =>
      html(
        "div",
        {},
        html("span", { class: "soft" }, STORES[store.name].short),
        bar.element,
        value,
      ),
    ),
    state,
  );

  /** Returns whether the cell needs attention. */
  function update(cell) {
    const over = aboveLimit(cell.Power, cell.PowerLimit);
    setText(power, amount(cell.Power, 1, "kW"));
    setTone(power, cell.Power == null ? "bad" : over ? "warn" : "");
    const tones = bars.map(({ store, bar, value }, n) => {
      const tone = readingTone(store, cell.readings[n]);
      setText(value, reading(store, cell.readings[n]));
      setTone(value, tone);
      bar.set((cell.readings[n] - store.low) / (store.high - store.low));
      return tone;
    });
    tones.push(...cell.alarms.map(severityTone));
    if (over || cell.Mode !== cell.ActiveMode) tones.push("warn");
    const tone = tones.includes("alarm") ? "alarm" : tones.some(Boolean) ? "warn" : "";
    const alarms = cell.alarms.length ? ` · ${count(cell.alarms.length, "alarm")}` : "";
    setText(state, `${DRIVERS[cell.ActiveMode] ?? "Out of sight"}${alarms}`);
    state.title = cell.Reason ?? "";
    setTone(state, tone || (cell.ActiveMode === MPC ? "soft" : ""));
    setTone(element, tone);
    return Boolean(tone);
  }
  return { name, element, update, troubled: false };
}

export function overview(plant) {
  const tiles = plant.cells.map(tile);
  let onlyTroubled = false;
  const search = html("input", {
    type: "search",
    placeholder: "Find a cell",
    "aria-label": "Find a cell",
    input: filter,
  });
  const troubled = html("button", { type: "button", "aria-pressed": false, click: toggle });
  const none = html("p", { class: "soft", hidden: "" }, "No cell matches.");

  function toggle() {
    onlyTroubled = !onlyTroubled;
    troubled.setAttribute("aria-pressed", onlyTroubled);
    filter();
  }

  function filter() {
    const wanted = search.value.trim().toLowerCase();
    for (const each of tiles) {
      each.element.hidden =
        !each.name.toLowerCase().includes(wanted) || (onlyTroubled && !each.troubled);
    }
    none.hidden = tiles.some((each) => !each.element.hidden);
  }

  function update({ cells }) {
    tiles.forEach((each, n) => (each.troubled = each.update(cells[n])));
    setText(troubled, `Need attention: ${tiles.filter((each) => each.troubled).length}`);
    filter();
  }

  const grid = html(
    "div",
    { class: "tiles" },
    tiles.map((each) => each.element),
  );
  return { element: card("overview", "Cells", [search, troubled], grid, none), update };
}

export function plantLimit(plant) {
  if (plant.read_only) return { element: null, update() {} };
  const limit = entry("Plant.PowerLimit", "Plant limit", "kW", plant.limit_span[1], "Plant limit");
  return { element: html("fieldset", {}, limit.element), update: limit.update };
}
