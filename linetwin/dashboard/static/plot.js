// The lanes as one plotly.js figure. It is given numbers only, since it reads text as markup.

export const MARGIN = { l: 44, r: 6, t: 16, b: 24 };
const LANE_GAP_PX = 7;
const SAMPLE_MODULUS = 2 ** 32;

let loading;

/** The library is large, so the rest of the page does not wait for it. */
export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: "static/plotly.js" });
    script.onload = resolve;
    script.onerror = () => {
      loading = null;
      script.remove();
      reject();
    };
    document.head.append(script);
  });
  return loading;
}

/** Each value holds until the next change, so a line runs on to a gap and to now. */
function held({ times, values, filledTo }, now, periodS, stepped) {
  const [x, y] = [[], []];
  const put = (time, value) => (x.push(time), y.push(value));
  times.forEach((time, n) => {
    const before = values[n - 1];
    // In the history a pause means no change. Between frames it means skipped samples.
    const unchanged = time <= filledTo && time - times[n - 1] > 1.5 * periodS;
    if (before != null && values[n] == null) put(time, before);
    else if (before != null && unchanged && stepped !== "hv") put(time - periodS, before);
    put(time, values[n]);
  });
  if (times.at(-1) < now) put(now, values.at(-1));
  return { x, y };
}

/** A plan answers the sample of the heartbeat, and takes effect one period after it. */
function planned(lane, cell, { values, time, sample, period_s }) {
  const [plan, heartbeat] = [values[lane.plan], values[`${cell}.Controller.Heartbeat`]];
  if (!plan?.length || heartbeat == null) return { x: [], y: [] };
  const age = (sample - heartbeat + SAMPLE_MODULUS) % SAMPLE_MODULUS;
  const points = (lane.stepped ? [...plan, plan.at(-1)] : plan)
    .map((value, n) => [n + (lane.stepped ? 1 : 2) - age, value])
    .filter(([ahead]) => ahead > 0);
  points.unshift([0, values[lane.signal]]);
  return {
    x: points.map(([ahead]) => time + ahead * period_s),
    y: points.map(([, value]) => value),
  };
}

function axisRange(lane, traces) {
  const shown = traces.flatMap((trace) => trace.y).filter((value) => value != null);
  const all = [...(lane.limits ?? lane.levels ?? []), ...shown];
  if (!all.length) return [0, 1];
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const margin = 0.1 * (high - low) || 1;
  return [low - margin, high + margin];
}

export function figure({ lanes, cell, record, frame, spanS, aheadS, height }) {
  const style = getComputedStyle(document.documentElement);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const { time: now, period_s: periodS } = frame;
  // plotly.js knows no time zones: it shows UTC, so the times are shifted to look local.
  const offsetS = -60 * new Date(1000 * now).getTimezoneOffset();
  const local = (seconds) => 1000 * (seconds + offsetS);
  const [start, end] = [now - spanS, now + aheadS];
  const past = (id, stepped) => held(record.series.get(id), now, periodS, stepped);
  const whole = { xref: "x", yref: "paper", y0: 0, y1: 1, x0: local(now) };
  const layout = {
    height,
    margin: MARGIN,
    showlegend: false,
    dragmode: false,
    hovermode: "x",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("edge"),
      font: { color: colour("ink") },
    },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("soft") },
    xaxis: {
      type: "date",
      range: [local(start), local(end)],
      anchor: "free",
      position: 0,
      fixedrange: true,
      gridcolor: colour("grid"),
      nticks: 7,
      tickangle: 0,
      tickformat: spanS > 900 ? "%H:%M" : "%H:%M:%S",
      hoverformat: "%H:%M:%S",
    },
    shapes: [],
    annotations: [],
  };
  if (aheadS) {
    layout.shapes.push(
      {
        ...whole,
        type: "rect",
        x1: local(end),
        layer: "below",
        fillcolor: colour("plan-wash"),
        line: { width: 0 },
      },
      { ...whole, type: "line", x1: local(now), line: { color: colour("plan"), width: 1 } },
    );
    const above = {
      xref: "x",
      yref: "paper",
      y: 1,
      yanchor: "bottom",
      showarrow: false,
      borderpad: 0,
    };
    layout.annotations.push({
      ...above,
      x: local(now),
      text: "now",
      font: { color: colour("plan") },
    });
  }

  const data = [];
  const total = lanes.reduce((sum, lane) => sum + lane.weight, 0);
  const gap = LANE_GAP_PX / (height - MARGIN.t - MARGIN.b);
  let top = 1;
  lanes.forEach((lane, n) => {
    const suffix = n ? n + 1 : "";
    const traces = [];
    const add = (meta, { x, y }, line, more = {}) =>
      traces.push({
        meta,
        x: x.map(local),
        y,
        yaxis: `y${suffix}`,
        mode: "lines",
        line: { shape: lane.stepped ?? "linear", ...line },
        hovertemplate: `${lane.hover}<extra></extra>`,
        ...more,
      });
    const quiet = { hovertemplate: null, hoverinfo: "skip" };
    const limitLine = { color: colour("soft"), width: 1, dash: "4px,3px", shape: "hv" };
    if (lane.limits) {
      const [low, high] = lane.limits;
      add(
        "limits",
        { x: [start, end, end, start, end], y: [low, low, null, high, high] },
        limitLine,
        quiet,
      );
    }
    for (const id of lane.ceilings ?? []) {
      const { x, y } = past(id, "hv");
      const line = { times: [...x, now], values: [...y, frame.values[id]].map((kw) => kw || null) };
      add(id, held(line, end, periodS, "hv"), limitLine, {
        hovertemplate: `limit ${lane.hover}<extra></extra>`,
      });
    }
    if (lane.asked)
      add(
        lane.asked,
        past(lane.asked, "hv"),
        { color: colour("soft"), width: 1.5, dash: "2px,2px" },
        quiet,
      );
    add(lane.signal, past(lane.signal, lane.stepped), { color: colour("ink"), width: 1.5 });
    if (lane.plan) {
      const hovertemplate = `plan: ${lane.hover}<extra></extra>`;
      add(
        lane.plan,
        planned(lane, cell, frame),
        { color: colour("plan"), width: 2 },
        { hovertemplate },
      );
    }
    const bottom = top - lane.weight / total;
    layout[`yaxis${suffix}`] = {
      domain: [Math.max(0, bottom) + gap, top - gap],
      range: axisRange(lane, traces),
      fixedrange: true,
      zeroline: false,
      gridcolor: colour("grid"),
      ticklabelstandoff: 4,
      nticks: 5,
      ...(lane.limits && {
        tickvals: [lane.limits[0], (lane.limits[0] + lane.limits[1]) / 2, lane.limits[1]],
      }),
      ...lane.ticks,
    };
    top = bottom;
    data.push(...traces);
  });
  return { data, layout, config: { displayModeBar: false } };
}
