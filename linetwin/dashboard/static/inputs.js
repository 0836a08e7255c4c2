// Controls that write one node. Each shows the server's value, never the one just asked for.

import { html, setText } from "./dom.js";
import { write } from "./link.js";

/** One button for each of `values`. `chosen` turns the node's value into an index. */
export function choice(node, label, names, values, chosen = (value) => values.indexOf(value)) {
  const buttons = names.map((name, n) =>
    html("button", { type: "button", click: () => write(node, values[n]) }, name),
  );
  function update(frame, enabled = true) {
    buttons.forEach((button, n) => {
      button.setAttribute("aria-pressed", n === chosen(frame.values[node]));
      button.disabled = !enabled;
    });
  }
  return {
    element: html("span", { class: "choice", role: "group", "aria-label": label }, buttons),
    update,
  };
}

/** A button that is pressed while a Boolean node is false, which is its abnormal state. */
export function offSwitch(node, label, text, textWhileOff = text) {
  let off = false;
  const attributes = { type: "button", class: "toggle clip", "aria-label": label };
  const element = html("button", { ...attributes, click: () => write(node, off) }, text);
  function update({ values }) {
    off = values[node] === false;
    element.setAttribute("aria-pressed", off);
    setText(element, off ? textWhileOff : text);
  }
  return { element, update };
}

export function menu(node, label, names) {
  const options = names.map((name) => html("option", {}, name));
  const select = html("select", { change: () => write(node, select.selectedIndex) }, options);
  let served;
  function update({ values }) {
    // Setting it under an open list would take the user's place in it.
    if (values[node] !== served || document.activeElement !== select) {
      select.selectedIndex = served = values[node];
    }
  }
  return { element: html("label", { class: "entry" }, label, select), update };
}

/** A number from 0 to `most`, written on Enter or Set. 0 stands for none. */
export function entry(node, label, unit, most, caption = null) {
  let edited = false;
  const input = html("input", {
    type: "number",
    min: 0,
    max: most,
    step: "any",
    placeholder: "none",
    "aria-label": `${label} in ${unit}`,
    input: () => (edited = true),
    keydown: ({ key }) => {
      if (key === "Escape") edited = false;
    },
  });
  async function submit(event) {
    event.preventDefault();
    await write(node, Number(input.value));
    edited = false;
  }
  // What was typed and then left must not pass for the value in force.
  function focusout() {
    setTimeout(() => (edited &&= element.contains(document.activeElement)), 500);
  }
  const set = html("button", { "aria-label": `Set ${label}` }, "Set");
  const units = html("span", { class: "soft" }, unit);
  const element = html("form", { class: "entry", submit, focusout }, caption, input, units, set);
  function update({ values }) {
    const text = String(values[node] || "");
    if (!edited && input.value !== text) input.value = text;
  }
  return { element, update };
}
