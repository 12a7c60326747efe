// Pieces of the page. Names and labels reach it only through textContent and attributes, never as markup.
export const $ = (id) => document.getElementById(id);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

export function graphic(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export const pathOf = (drawing, kind) => graphic("path", { d: drawing.path, class: drawing.loose ? `${kind} loose` : kind });

// Each layer is a drawing and its kind.
export function picture(...layers) {
  const reach = Math.max(...layers.map(([drawing]) => drawing.reach));
  const viewBox = [-reach, -reach, 2 * reach, 2 * reach].join(" ");
  return graphic("svg", { viewBox, "aria-hidden": true }, ...layers.map((layer) => pathOf(...layer)));
}

// Long text may break after each separator, and need not be cut.
export function breakable(tag, text) {
  return element(tag, ...text.split(/(?<=[_/#])/).flatMap((piece) => [piece, element("wbr")]));
}

export function card(shape, drawn, facts, picked) {
  const button = element("button", drawn, breakable("b", shape.label ?? "no label"), breakable("span", shape.name));
  button.append(...facts.map((fact) => element("span", fact)));
  button.title = `Search from ${shape.name}`;
  button.onclick = picked;
  return element("li", button);
}

// Gives a function that starts a turn, and returns a test of whether that is still the latest.
export function turns() {
  let latest = 0;
  return () => {
    const turn = ++latest;
    return () => turn === latest;
  };
}
