// Builds elements. Children that are strings become text, so a name is never read as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves unchanged text alone, which keeps a selection and spares the layout. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Gives the element one of "warn", "alarm", "bad" and "soft", or none. */
export function setTone(element, tone) {
  for (const each of ["warn", "alarm", "bad", "soft"])
    element.classList.toggle(each, each === tone);
}

export function card(kind, title, extras, ...children) {
  const heading = html("div", { class: "heading" }, html("h2", {}, title), ...extras);
  return html("section", { class: `card ${kind}`, "aria-label": title }, heading, ...children);
}

export function gauge() {
  const bar = html("i");
  const set = (share) => (bar.style.width = `${100 * Math.min(1, Math.max(0, share || 0))}%`);
  return { element: html("div", { class: "gauge" }, bar), set };
}
