// The trends: lanes on one time axis, with the past on the left and the plan ahead of now.

import { card, html, setText, setTone } from "./dom.js";
import { short } from "./format.js";
import { MARGIN, figure, loadPlotly } from "./plot.js";
import { Record } from "./record.js";

const SPANS_S = { "2 min": 120, "10 min": 600, "1 h": 3600, "8 h": 28800 }; // of the plant's time
const MAX_SPAN_S = 86400;
const PX_PER_WEIGHT = 74;
const MIN_HEIGHT_PX = 150;
const MIN_PERIODS = 20;
let chosenS = null; // kept from page to page

export function trends(plant, cell, lanes, extra = null) {
  const spans = Object.entries(SPANS_S);
  chosenS ??= spans.find(([, seconds]) => seconds >= MIN_PERIODS * plant.period_s)[1];
  const ids = lanes.flatMap((lane) => [lane.signal, lane.asked ?? [], lane.ceilings ?? []].flat());
  const record = new Record(cell, ids, draw);
  const hasPlan = lanes.some((lane) => lane.plan);
  let frame = null;
  let closed = false;

  const buttons = spans.map(([name, seconds]) =>
    html("button", { type: "button", click: () => choose(seconds) }, name),
  );
  const keys = {
    "": "Actual",
    ...(hasPlan && { asked: "Setpoint", plan: "Plan" }),
    limit: "Limit",
  };
  const legend = Object.entries(keys).map(([kind, name]) =>
    html("span", { class: `key ${kind}` }, name),
  );
  const trouble = html("span", { class: "warn", hidden: "" }, "No history");
  const readings = lanes.map(() => html("b", { class: "reading" }));
  const labels = lanes.map((lane, n) => {
    const label = html(
      "div",
      {},
      html("span", { class: "soft clip", title: lane.title }, short(lane.title, 15)),
      readings[n],
    );
    label.style.flexGrow = lane.weight;
    return label;
  });
  const plot = html("div", {
    class: "plot",
    role: "img",
    "aria-label": "Trends of the values beside it",
  });
  const holder = html("div", { class: "frame" }, plot);
  const weight = lanes.reduce((sum, lane) => sum + lane.weight, 0);
  holder.style.minHeight = `${Math.max(MIN_HEIGHT_PX, PX_PER_WEIGHT * weight) + MARGIN.t + MARGIN.b}px`;
  const picker = html(
    "span",
    { class: "choice", role: "group", "aria-label": "Time span" },
    buttons,
  );
  const body = html("div", { class: "lanes" }, html("div", { class: "labels" }, labels), holder);
  const element = card("trends", "Trends", [trouble, ...legend, extra, picker], body);
  const resized = new ResizeObserver(draw);
  resized.observe(holder);

  const spanS = () => Math.min(MAX_SPAN_S, (chosenS * frame.period_s) / plant.period_s);

  function choose(seconds) {
    chosenS = seconds;
    if (frame) update(frame);
  }

  function draw() {
    trouble.hidden = !record.failed;
    if (closed || frame?.time == null || !holder.clientWidth || !window.Plotly) return;
    const aheadS = hasPlan ? (plant.horizon + 1) * frame.period_s : 0;
    const drawn = figure({
      lanes,
      cell,
      record,
      frame,
      spanS: spanS(),
      aheadS,
      height: holder.clientHeight,
    });
    drawn.layout.width = holder.clientWidth;
    Plotly.react(plot, drawn);
  }

  function update(next) {
    frame = next;
    buttons.forEach((button, n) => button.setAttribute("aria-pressed", spans[n][1] === chosenS));
    lanes.forEach((lane, n) => {
      setText(readings[n], lane.text(frame.values));
      setTone(readings[n], lane.tone(frame.values));
    });
    record.add(frame, spanS());
    draw();
  }

  function close() {
    closed = true;
    resized.disconnect();
    window.Plotly?.purge(plot);
  }

  // If it fails the server is lost, and the page is built anew once it is back.
  loadPlotly().then(draw, () => {});
  return { element, update, restyle: draw, close };
}
