// Draws the figures of figures.py with Plotly, and runs the page's few controls.
"use strict";

const MOST_POINTS = 900; // in view; more are folded into FOLDED_POINTS intervals
const MOST_LEVEL_POINTS = 3700; // a sequence changes seldom, so more of it can be read
const FOLDED_POINTS = 120;
const LANE = 0.3; // height of a comparison's strip, as a share of the range of levels
const PRINT_WIDTH = 680;
const PRINT_HEIGHT_SHARE = 0.78; // so that a cell's figure fits one sheet
const ROLES = ["reference", "other", "main"]; // from back to front
const BAND_OPACITY = { main: 0.2, reference: 0.18, other: 0.06 };
const SYMBOLS = { main: "circle", reference: "square", other: "diamond" };
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const root = document.documentElement;
const redraws = new WeakMap();

const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();
const faint = (name, alpha) =>
  `rgba(${colour(name).match(/\w\w/g).map((hex) => parseInt(hex, 16))},${alpha})`;
// Plotly reads tags and entities in every label.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const number = (value) => (value === null ? "none" : String(Number(value.toPrecision(5))));
const stroke = (role) => ({
  color: colour(role),
  width: { main: 1.7, reference: 1.3, other: 1.1 }[role],
  dash: role === "other" ? "2px,2px" : "solid",
});
const backToFront = (all, hidden) =>
  all.filter((one) => !hidden.has(one.name))
    .sort((a, b) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role));

// The part of a trend that is in view, in few enough intervals to read, with its peaks.
function fold(trend, [from, to], mostPoints = MOST_POINTS) {
  const { step_s, end_s, mean, low = mean, high = mean } = trend;
  const first = Math.max(0, Math.floor(from / step_s));
  const last = Math.min(mean.length, Math.ceil(to / step_s) + 1);
  const fits = last - first <= (trend.low ? FOLDED_POINTS * 2 : mostPoints);
  const width = fits ? 1 : Math.ceil((last - first) / FOLDED_POINTS);
  const view = { t: [], low: [], mean: [], high: [], banded: width > 1 || "low" in trend };
  for (let at = first - (first % width); at < last; at += width) {
    let [least, most, sum, seconds] = [Infinity, -Infinity, 0, 0];
    for (let n = at; n < Math.min(at + width, mean.length); n++) {
      if (mean[n] === null) continue;
      const length = Math.min(step_s, end_s - n * step_s);
      [least, most] = [Math.min(least, low[n]), Math.max(most, high[n])];
      [sum, seconds] = [sum + mean[n] * length, seconds + length];
    }
    view.t.push(at * step_s);
    view.low.push(seconds ? least : null);
    view.high.push(seconds ? most : null);
    view.mean.push(seconds ? sum / seconds : null);
    view.end = Math.min(end_s, (at + width) * step_s);
  }
  return view;
}

function timeTraces(panel, { name, trend, role }, range, unit_s) {
  const view = fold(trend, range, panel.levels.length ? MOST_LEVEL_POINTS : MOST_POINTS);
  if (!view.t.length) return [];
  const held = panel.held || view.banded;
  const closed = (values) => (held ? [...values, values.at(-1)] : values);
  const x = (held ? [...view.t, view.end] : view.t).map((t) => t / unit_s);
  const shape = held ? "hv" : "linear";
  const text = view.mean.map((mean, n) => {
    const span = view.banded ? ` (${number(view.low[n])} to ${number(view.high[n])})` : "";
    return asText(`${name}: ${number(mean)} ${panel.unit}${span}`);
  });
  const line = { x, y: closed(view.mean), text: closed(text), hoverinfo: "x+text", mode: "lines" };
  line.line = { ...stroke(role), shape };
  if (panel.levels.length) return laneTraces(panel, line, role);
  if (!view.banded) return [line];
  const centres = view.t.map((_, n) => (x[n] + x[n + 1]) / 2);
  Object.assign(line, { x: centres, y: view.mean, text, line: stroke(role) });
  // One outline for each stretch without a gap: a fill between two lines would bridge the gaps.
  const band = { x: [], y: [], mode: "none", fill: "toself", hoverinfo: "skip" };
  let stretch = [];
  [...view.mean, null].forEach((mean, n) => {
    if (mean !== null) return void stretch.push(n);
    const edge = (ys) => stretch.flatMap((k) => [[x[k], ys[k]], [x[k + 1], ys[k]]]);
    for (const [px, py] of [...edge(view.high), ...edge(view.low).reverse(), [null, null]]) {
      band.x.push(px);
      band.y.push(py);
    }
    stretch = [];
  });
  return [{ ...band, fillcolor: faint(role, BAND_OPACITY[role]) }, line];
}

const levelRange = ({ levels }) => [Math.min(0, ...levels), Math.max(...levels)];
const lanes = (panel) => panel.series.map(({ role }) => role).filter((role) => role !== "main");

// Sequences on top of one another cannot be read, so each comparison has a strip underneath.
function laneTraces(panel, line, role) {
  const [least, most] = levelRange(panel);
  const lane = lanes(panel).indexOf(role) + 1;
  const floor = least - lane * (LANE + 0.12) * (most - least);
  const y = line.y.map((level) => floor + (level - least) * (lane ? LANE : 1));
  const base = { x: [line.x[0], line.x.at(-1)], y: [floor, floor], hoverinfo: "skip", mode: "lines" };
  return [
    { ...base, line: { width: 0 } },
    { ...line, y, fill: "tonexty", fillcolor: faint(role, role === "reference" ? 0.35 : 0.16) },
  ];
}

function alarmShapes(trend, range, unit_s) {
  const view = fold(trend, range);
  const shapes = [];
  view.high.forEach((high, n) => {
    if (!(high > 0)) return;
    const x1 = (view.t[n + 1] ?? view.end) / unit_s;
    if (view.high[n - 1] > 0) shapes.at(-1).x1 = x1;
    else shapes.push({ x0: view.t[n] / unit_s, x1 });
  });
  const look = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  return shapes.map((shape) => ({ ...shape, ...look, fillcolor: faint("alarm", 0.22) }));
}

function baseLayout(plot, panel, height, columns) {
  const axis = () => ({ gridcolor: colour("rule"), zeroline: false, fixedrange: true });
  const printing = root.classList.contains("printing");
  return {
    width: printing ? PRINT_WIDTH / columns - 12 : plot.clientWidth,
    height: printing ? height * PRINT_HEIGHT_SHARE : height,
    margin: { l: 50, r: 84, t: 8, b: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "system-ui, sans-serif", size: 12, color: colour("quiet") },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("text") } },
    hovermode: "x unified",
    showlegend: false,
    xaxis: { ...axis(), spikecolor: colour("quiet"), spikethickness: 1 },
    yaxis: axis(),
    shapes: panel.limits.map(({ value }) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value,
      line: { color: colour("text"), width: 1, dash: "6px,4px" },
    })),
    annotations: panel.limits.map(({ name, value }) => ({
      text: asText(`${name} ${number(value)}`), showarrow: false, xanchor: "left", xshift: 2,
      xref: "paper", x: 1, y: panel.log ? Math.log10(value) : value,
    })),
  };
}

function drawTime(plot, panel, last, { range, hidden }) {
  const span = range[1] - range[0];
  const [unit_s, unit] = span > 10800 ? [3600, "h"] : span > 180 ? [60, "min"] : [1, "s"];
  const height = panel.levels.length ? 72 + 20 * lanes(panel).length : 140;
  const layout = baseLayout(plot, panel, height + (last ? 36 : 0), 1);
  Object.assign(layout.xaxis, {
    range: range.map((t) => t / unit_s), fixedrange: false, ticksuffix: ` ${unit}`,
    showticklabels: last, hoverformat: ".2~f", exponentformat: "none",
  });
  if (last) {
    layout.margin.b += 36;
    layout.xaxis.title = { text: "Time", standoff: 4, font: { size: 12 } };
  }
  if (panel.levels.length) {
    const [least, most] = levelRange(panel);
    const floor = least - lanes(panel).length * (LANE + 0.12) * (most - least);
    const pad = (most - least) * 0.06;
    const tickvals = [];
    for (const level of [...panel.levels].sort((a, b) => b - a)) {
      if (!(tickvals.at(-1) - level < (most - least) / 4)) tickvals.push(level);
    }
    Object.assign(layout.yaxis, { tickvals, range: [floor - pad, most + pad] });
  }
  if (panel.alarm) layout.shapes.push(...alarmShapes(panel.alarm, range, unit_s));
  const traces = backToFront(panel.series, hidden).flatMap((s) => timeTraces(panel, s, range, unit_s));
  plot.unit_s = unit_s;
  return Plotly.react(plot, traces, layout, CONFIG);
}

// Whole decades, the same for all logarithmic plots of a figure.
function decades(panels) {
  const values = panels.filter(({ log }) => log).flatMap(({ curves, limits }) =>
    [...curves.flatMap(({ y }) => y), ...limits.map(({ value }) => value)]);
  const logs = values.filter((value) => value > 0).map(Math.log10);
  return [Math.floor(Math.min(...logs)) - 0.1, Math.ceil(Math.max(...logs)) + 0.1];
}

function drawPlot(plot, panel, x_title, logRange, { hidden }) {
  const layout = baseLayout(plot, panel, 230, 2);
  layout.margin.b = 44;
  const tickvals = [...new Set(panel.curves.flatMap((curve) => curve.x))];
  Object.assign(layout.xaxis, { tickvals, title: { text: asText(x_title), standoff: 4, font: { size: 12 } } });
  const scale = panel.log ? { type: "log", dtick: 1, range: logRange } : { rangemode: "tozero" };
  Object.assign(layout.yaxis, scale, { exponentformat: "none" });
  const traces = backToFront(panel.curves, hidden).map(({ name, x, y, role, hollow }) => ({
    x, y, mode: "lines+markers", hoverinfo: "x+text", line: stroke(role),
    text: y.map((value) => asText(`${name}: ${number(value)} ${panel.unit}`)),
    marker: { size: 8, symbol: x.map((_, n) => SYMBOLS[role] + (hollow[n] ? "-open" : "")) },
  }));
  return Plotly.react(plot, traces, layout, CONFIG);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function addZoom(figure, plots, state, draw) {
  const end_s = state.range[1];
  const show = (from, to) => {
    const span = Math.min(end_s, Math.max(to - from, end_s / 2000));
    const start = Math.max(0, Math.min((from + to - span) / 2, end_s - span));
    state.range = [start, start + span];
    draw();
  };
  const moves = {
    "Zoom in": [0.25, -0.25], "Zoom out": [-0.5, 0.5], Earlier: [-0.5, -0.5], Later: [0.5, 0.5],
    Reset: [-1e4, 1e4],
  };
  for (const [name, shares] of Object.entries(moves)) {
    const onclick = () => show(...state.range.map((t, n, [from, to]) => t + shares[n] * (to - from)));
    figure.querySelector(".zoom").append(element("button", { onclick }, name));
  }
  for (const plot of plots) {
    plot.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) show(...plot.layout.xaxis.range.map((x) => x * plot.unit_s));
    });
  }
}

async function startFigure(figure) {
  const { panels, x_title } = await unpack(figure.dataset.figure);
  if (!figure.isConnected) return;
  const plots = [...figure.querySelectorAll(".plot")];
  const lines = panels.flatMap((panel) => panel.series ?? panel.curves);
  const timed = figure.classList.contains("TimeSeries");
  const state = { hidden: new Set() };
  if (timed) state.range = [0, Math.max(...lines.map((line) => line.trend.end_s))];
  const draw = () => Promise.all(panels.map((panel, n) => timed
    ? drawTime(plots[n], panel, n === panels.length - 1, state)
    : drawPlot(plots[n], panel, x_title, decades(panels), state)));
  for (const [name, role] of new Map(lines.map((line) => [line.name, line.role]))) {
    const onchange = () => {
      if (!state.hidden.delete(name)) state.hidden.add(name);
      draw();
    };
    const box = element("input", { type: "checkbox", checked: true, onchange });
    figure.querySelector(".legend").append(element("label", {}, box, element("i", { className: role }), name));
  }
  redraws.set(figure, draw);
  await draw();
  if (timed && figure.isConnected) addZoom(figure, plots, state, draw);
  figure.removeAttribute("aria-busy");
}

function start(part) {
  part.querySelectorAll("figure").forEach(startFigure);
  for (const choice of part.querySelectorAll(".choice")) {
    const [select, chosen] = [choice.querySelector("select"), choice.querySelector(".chosen")];
    const options = choice.querySelectorAll(":scope > template");
    select.onchange = () => {
      chosen.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
      chosen.replaceChildren(options[select.selectedIndex].content.cloneNode(true));
      start(chosen);
    };
    select.onchange();
  }
}

function redraw() {
  for (const figure of document.querySelectorAll("figure")) redraws.get(figure)?.();
}

for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    root.classList.toggle("printing", printing);
    redraw();
  });
}
let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(redraw, 100);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
start(document);
