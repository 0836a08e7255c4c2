// The alarms that are active or unacknowledged, the most severe first.

import { card, html, setText } from "./dom.js";
import { cellLink, clock, sentence, severityTone } from "./format.js";
import { acknowledge } from "./link.js";

const words = (name) => sentence(name.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase());

function row(plant, alarm) {
  const tone = alarm.active ? severityTone(alarm.severity) : "soft";
  const state = { alarm: "▲ Alarm", warn: "◆ Warning", soft: "Cleared" }[tone];
  const inCell = plant.cells.some((cell) => cell.name === alarm.cell);
  const owner = inCell
    ? html("a", { href: cellLink(alarm.cell) }, alarm.cell)
    : (alarm.cell ?? "Server");
  const title = words(alarm.name).replace("Plc", "PLC");
  let action = html("span", {}, alarm.acknowledged ? "Acknowledged" : "Unacknowledged");
  if (!alarm.acknowledged && !plant.read_only) {
    const label = `Acknowledge ${title} of ${alarm.cell ?? "the server"}`;
    const attributes = { type: "button", "aria-label": label, click: () => acknowledge(alarm) };
    action = html("button", attributes, "Acknowledge");
  }
  const raised = new Date(1000 * alarm.raised);
  const today = raised.toDateString() === new Date().toDateString();
  return html(
    "li",
    { class: tone },
    html("b", { title: `Severity ${alarm.severity}` }, state),
    html("span", {}, today ? "" : `${raised.toLocaleDateString("sv")} `, clock(alarm.raised)),
    html("b", {}, owner, ` · ${title}`),
    html("span", {}, alarm.message),
    action,
  );
}

export function alarmList(plant) {
  const [list, total] = [html("ul"), html("span", { class: "soft" })];
  const element = card("alarms", "Alarms", [total], html("fieldset", {}, list));
  let rows = new Map(); // by event, so that a row that has not changed keeps the focus

  function update({ alarms, alarms_here }) {
    element.hidden = !alarms.length;
    const cut = alarms_here > alarms.length ? `the ${alarms.length} most severe of ` : "";
    setText(total, sentence(`${cut}${alarms_here} active or unacknowledged`));
    const next = new Map(alarms.map((a) => [a.event, rows.get(a.event) ?? row(plant, a)]));
    for (const [event, item] of rows) if (!next.has(event)) item.remove();
    [...next.values()].forEach((item, place) => {
      if (list.children[place] !== item) list.insertBefore(item, list.children[place] ?? null);
    });
    rows = next;
  }
  return { element, update };
}
