// Helpers that build DOM nodes. Names and labels reach the page only through textContent and attributes, never as markup.
export const $ = (id) => document.getElementById(id);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export function svgElement(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Where a pointer event is, as [x, y] in an SVG's own coordinates.
export function svgPoint(svg, { clientX, clientY }) {
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
  return [x, y];
}

export const pathOf = (drawing, kind) => svgElement("path", { d: drawing.path, class: drawing.loose ? `${kind} loose` : kind });

// An SVG that overlays some drawings. Each layer is a drawing from the server and its CSS class.
export function picture(...layers) {
  const reach = Math.max(...layers.map(([drawing]) => drawing.reach));
  const viewBox = [-reach, -reach, 2 * reach, 2 * reach].join(" ");
  return svgElement("svg", { viewBox, "aria-hidden": true }, ...layers.map((layer) => pathOf(...layer)));
}

// An element whose text may wrap after each separator, so that a long name need not be cut short.
export function breakable(tag, text) {
  return element(tag, ...text.split(/(?<=[_/#])/).flatMap((piece) => [piece, element("wbr")]));
}

export const button = (text, onclick) => Object.assign(element("button", text), { type: "button", onclick });
export const percent = (share) => `${Math.round(100 * share)}%`;
export const tableRow = (...cells) => element("tr", ...cells.map((cell) => element("td", cell)));

// Whether a key press is meant for a field, a dialog or the browser, and so is no shortcut of the page's.
export function isTyping({ target, ctrlKey, metaKey, altKey }) {
  return ctrlKey || metaKey || altKey || Boolean(target.closest?.("dialog, select, input:not([type=checkbox], [type=radio], [type=range])"));
}

// Lets a caller ignore stale responses. The result is a function to call as each request starts, which itself
// returns a function that says whether no later one has started.
export function requestTracker() {
  let latest = 0;
  return () => {
    const request = ++latest;
    return () => request === latest;
  };
}

// The items by the key that `keyOf` gives each, as a Map of arrays.
export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}
