// Chooses the page from the address, and shows whether its values are live.

import { alarmList } from "./alarms.js";
import { cellControls } from "./controls.js";
import { html, setText, setTone } from "./dom.js";
import { cellFigures, plantFigures } from "./figures.js";
import { cellLink, clock, count, sentence } from "./format.js";
import { cellLanes, powerLane } from "./lanes.js";
import { follow } from "./link.js";
import { overview, plantLimit } from "./overview.js";
import { schematic } from "./schematic.js";
import { startTheme } from "./theme.js";
import { trends } from "./trends.js";

const OVERVIEW = cellLink("");
const byId = (id) => document.getElementById(id);
let stop, plant, lastFrame;
let parts = []; // each has `element` and `update(frame)`, and may have `close()`

function described({ plant: served, cell }) {
  for (const part of parts) part.close?.();
  plant = served;
  const alarms = alarmList(plant);
  if (cell) {
    const figures = cellFigures(cell);
    const lower = [
      schematic(cell),
      trends(plant, cell.name, cellLanes(plant, cell)),
      cellControls(plant, cell),
    ];
    parts = [figures, alarms, ...lower];
    const columns = html(
      "div",
      { class: "columns" },
      lower.map((part) => part.element),
    );
    byId("view").replaceChildren(figures.element, alarms.element, columns);
  } else {
    const limit = plantLimit(plant);
    const power = trends(plant, "", [powerLane("Plant", "Plant power")], limit.element);
    const shown = [plantFigures(plant), alarms, power, overview(plant)];
    parts = [...shown, limit];
    byId("view").replaceChildren(...shown.map((part) => part.element));
  }
  byId("view").hidden = true; // until it has values
  document.title = `${cell?.name ?? "Overview"} · ${plant.name} · linetwin`;
  setText(byId("plant"), plant.name);
  const here = { "aria-current": "page" };
  const only = cell ?? (plant.cells.length === 1 ? plant.cells[0] : null);
  byId("places").replaceChildren(
    html("a", { href: OVERVIEW, ...(cell ? {} : here) }, "Overview"),
    only ? html("a", { href: cellLink(only.name), ...(cell ? here : {}) }, only.name) : "",
    html("a", { href: OVERVIEW, id: "elsewhere", hidden: "" }),
  );
}

function framed(frame) {
  lastFrame = frame;
  byId("view").hidden = false;
  for (const part of parts) part.update(frame);
  const speed = Number((plant.period_s / frame.period_s).toPrecision(3));
  const source = [plant.plc ? "PLC" : "Simulated twin"];
  if (speed !== 1) source.push(`${speed}× speed`);
  if (plant.read_only) source.push("read-only");
  setText(byId("source"), source.join(" · "));
  byId("source").hidden = false;
  byId("alarms").hidden = false;
  setText(byId("alarms"), frame.alarms_here ? count(frame.alarms_here, "alarm") : "No alarms");
  const elsewhere = frame.alarms_in_all - frame.alarms_here;
  byId("elsewhere").hidden = !elsewhere;
  setText(byId("elsewhere"), `${count(elsewhere, "alarm")} in other cells`);
  const { status, reason, stale } = frame.health;
  const banner = { ok: "", starting: sentence(reason), stalled: `The loop has stalled: ${reason}` };
  showLink(stale ? "Stale" : `Live · ${clock(frame.now)}`, banner[status], stale);
  byId("banner").classList.toggle("starting", status === "starting");
}

function lost() {
  const since = lastFrame ? ` These values are from ${clock(lastFrame.now)}.` : "";
  showLink("Not connected", `No connection to the server.${since} Trying again`, true);
  byId("banner").classList.remove("starting");
}

function showLink(state, banner, stale) {
  byId("alarms").hidden ||= stale;
  setText(byId("link"), state);
  setTone(byId("link"), stale ? "alarm" : "soft");
  setText(byId("banner"), banner && `${banner}.`);
  byId("banner").hidden = !banner;
  document.body.classList.toggle("stale", stale);
  for (const controls of document.querySelectorAll("fieldset")) controls.disabled = stale;
}

function open() {
  stop?.();
  stop = follow(new URLSearchParams(location.hash.slice(1)), { described, framed, lost });
}

startTheme(byId("theme"), () => parts.forEach((part) => part.restyle?.()));
addEventListener("hashchange", open);
open();
