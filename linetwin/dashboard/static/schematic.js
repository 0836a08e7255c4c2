// A cell's flow diagram: the supplies on the left, the machines on the right.
// A pipe is bold while something flows in it.

import { card, html, setText, setTone, svg } from "./dom.js";
import { ACTUATOR, MACHINE, VESSEL, actuator, machine, vessel } from "./equipment.js";
import { amount } from "./format.js";

const GAP = 10;
const CAPTION = 24;
const X = {
  suction: 3,
  actuator: 16,
  manifold: 208,
  vessel: 234,
  air: 384,
  coolant: 404,
  machine: 430,
  drain: 646,
};
const WIDTH = 650;
const BRANCH = { air: 20, coolant: 46 }; // down a machine's side

const stackHeight = (n, { height }) => n * (height + GAP) - GAP;

class Drawing {
  pipes = [];
  parts = [];
  marks = [];
  // Air lies above coolant, in a casing that shows a crossing to be no joint.
  layers = { coolant: svg("g"), casing: svg("g", { class: "casing" }), air: svg("g") };

  add(part) {
    this.parts.push(part);
    return part;
  }

  pipe(medium, d, flowing) {
    const [element, layer] = [svg("path", { class: "pipe", d }), this.layers[medium]];
    layer.append(element);
    if (medium === "air") this.layers.casing.append(svg("path", { d }));
    function update(values) {
      // One that flows goes above the idle ones that share its way.
      if (element.classList.toggle("flowing", flowing(values))) layer.append(element);
    }
    this.pipes.push({ update });
  }

  /** With its tip at the point, to the right for +1 and to the left for -1. */
  arrow(x, y, direction = 1) {
    this.marks.push(svg("path", { class: "arrow", d: `M${x} ${y}l${-9 * direction} -5v10z` }));
  }
}

function caption(cell, supply, y) {
  const title = supply.name === "Air" ? "Compressed air" : "Coolant";
  const leak = svg("tspan", { class: "small", dx: 10 });
  const element = svg(
    "text",
    { x: X.actuator, y: y + 13 },
    svg("tspan", { class: "name" }, title),
    leak,
  );
  function update(values) {
    const [found, added] = [
      values[`${cell.name}.Controller.${supply.name}.Leak`],
      values[`${supply.id}.AddedLeak`],
    ];
    const notes = [];
    if (found != null) notes.push(`estimated leak ${amount(found, 0, "L/min")}`);
    if (added) notes.push(`leak of ${amount(added, 0, "L/min")} added`);
    setText(leak, notes.join(" · "));
    setTone(leak, added ? "warn" : "soft");
  }
  return { element, update };
}

/** Returns where the supply's outlet and its return are, and where its part of the drawing ends. */
function drawSupply(drawing, cell, supply, top) {
  drawing.add(caption(cell, supply, top));
  const [feed, sump] = supply.stores;
  const medium = supply.name.toLowerCase();
  const stack = stackHeight(supply.actuators.length, ACTUATOR);
  const height = Math.max(stack, VESSEL.height);
  const outlet = top + CAPTION + height / 2;
  const sumpTop = outlet + VESSEL.height / 2 + 14;
  const inlet = Math.max(sumpTop + VESSEL.height / 2, outlet + height / 2 + 26);
  supply.actuators.forEach((part, n) => {
    const y = outlet - stack / 2 + n * (ACTUATOR.height + GAP);
    const { running } = drawing.add(actuator(part, supply, X.actuator, y));
    const middle = y + ACTUATOR.height / 2;
    drawing.pipe(
      medium,
      `M${X.actuator + ACTUATOR.width} ${middle}H${X.manifold}V${outlet}H${X.vessel - 6}`,
      running,
    );
    if (sump)
      drawing.pipe(medium, `M${X.vessel} ${inlet}H${X.suction}V${middle}H${X.actuator}`, running);
  });
  drawing.arrow(X.vessel, outlet);
  drawing.add(vessel(feed, X.vessel, outlet - VESSEL.height / 2));
  if (!sump) return { outlet, bottom: outlet + height / 2 };
  drawing.add(vessel(sump, X.vessel, inlet - VESSEL.height / 2));
  const filter = X.actuator + ACTUATOR.width / 2;
  drawing.marks.push(
    svg("path", { class: "symbol", d: `M${filter - 14} ${inlet}l14 -14l14 14l-14 14z` }),
    svg("path", { class: "mark", d: `M${filter} ${inlet - 13}v26` }),
    svg(
      "text",
      { class: "small soft", x: filter, y: inlet + 29, "text-anchor": "middle" },
      "Filter",
    ),
  );
  drawing.arrow(filter + 15, inlet, -1);
  return { outlet, inlet, bottom: inlet + VESSEL.height / 2 };
}

function connect(drawing, tool, medium, { outlet, inlet }, floor) {
  if (!tool.uses(medium)) return;
  const [y, draws] = [tool.y + BRANCH[medium], (values) => tool.draws(values, medium)];
  const edge = X.vessel + VESSEL.width;
  drawing.pipe(medium, `M${edge} ${outlet}H${X[medium]}V${y}H${X.machine - 6}`, draws);
  drawing.arrow(X.machine, y);
  if (inlet == null) return;
  const back = `H${X.drain}V${floor}H${X.air - 12}V${inlet}H${edge + 6}`;
  drawing.pipe(medium, `M${X.machine + MACHINE.width} ${y}${back}`, draws);
  drawing.arrow(edge, inlet, -1);
}

export function schematic(cell) {
  const drawing = new Drawing();
  const ports = {};
  let bottom = -14;
  for (const supply of cell.supplies) {
    ports[supply.name.toLowerCase()] = drawSupply(drawing, cell, supply, bottom + 14);
    bottom = ports[supply.name.toLowerCase()].bottom;
  }
  const n = cell.machines.length;
  const room = (ports.coolant?.inlet ?? bottom + 20) - 20 - CAPTION;
  const pitch = Math.max(
    MACHINE.height + GAP,
    Math.min(110, (room - MACHINE.height) / Math.max(1, n - 1)),
  );
  const end = n ? CAPTION + (n - 1) * pitch + MACHINE.height : 0;
  const floor = Math.max(end + 16, ports.coolant?.inlet ?? 0);
  if (n) drawing.marks.push(svg("text", { class: "name", x: X.machine, y: 13 }, "Machines"));
  cell.machines.forEach((part, place) => {
    const tool = drawing.add(machine(part, X.machine, CAPTION + place * pitch));
    for (const [medium, port] of Object.entries(ports)) connect(drawing, tool, medium, port, floor);
  });

  const elements = (parts) => parts.map((part) => part.element);
  const pipes = Object.values(drawing.layers);
  const viewBox = `0 0 ${WIDTH} ${Math.max(bottom, floor) + 4}`;
  const picture = svg("svg", { viewBox }, pipes, drawing.marks, elements(drawing.parts));

  function update({ values }) {
    for (const part of [...drawing.pipes, ...drawing.parts]) part.update(values);
  }
  const element = card(
    "schematic",
    cell.name,
    [html("span", { class: "soft" }, "Bold pipes carry flow")],
    picture,
  );
  return { element, update };
}
