// The card of a stored shape: its photograph or else its silhouette, its label and its name.
import { api } from "./api.js";
import { breakable, element, picture, svgElement } from "./dom.js";
import { setQuery, state, watch } from "./state.js";

// A browser opens six connections to a server. Photographs leave some of them to other requests.
const MOST_AT_ONCE = 3;
const MOST_REMEMBERED = 1000;
// Each shape's photograph and outline by id, or null if it has none.
const images = new Map();
// Frames whose photographs are still to be fetched, each with the function that shows it.
const waiting = [];
let fetching = 0;

async function fetchWaiting() {
  if (fetching === MOST_AT_ONCE) return;
  fetching++;
  while (waiting.length) {
    const { id, frame, show } = waiting.shift();
    if (!frame.isConnected) continue;
    try {
      if (!images.has(id)) images.set(id, await api(`shapes/${id}/photograph`));
      show(images.get(id));
    } catch {
      // The silhouette stays.
    }
    if (images.size > MOST_REMEMBERED) images.delete(images.keys().next().value);
  }
  fetching--;
}

function withOutline({ image, width, height, path }) {
  const lines = ["halo", "line"].map((kind) => svgElement("path", { d: path, class: kind }));
  const outline = svgElement("svg", { viewBox: `-0.5 -0.5 ${width} ${height}`, class: "outline", "aria-hidden": true }, ...lines);
  return [Object.assign(element("img"), { src: image, alt: "" }), outline];
}

// A square that shows `drawing` until the photograph of the shape `id` comes. With `inset`, the drawing then stays in a corner.
export function photograph(id, drawing, { inset = false } = {}) {
  const frame = Object.assign(element("div", drawing), { className: "thumbnail" });
  const show = (found) => found && frame.replaceChildren(...withOutline(found), ...(inset ? [drawing] : []));
  if (!id || state.silhouettes) return frame;
  if (images.has(id)) {
    show(images.get(id));
  } else {
    waiting.push({ id, frame, show });
    setTimeout(fetchWaiting); // By then the caller has put the frame on the page.
  }
  return frame;
}

// A list item with a button, and a line of text for each of the `facts`. By default the button searches from the shape.
export function card(shape, { facts = [], drawing = picture([shape.drawing, "shape"]), inset, heading = shape.label ?? "no label", onClick } = {}) {
  const pressable = element("button", photograph(shape.id, drawing, { inset }), heading && breakable("b", heading), breakable("span", shape.name));
  pressable.append(...facts.map((fact) => element("span", fact)));
  pressable.classList.toggle("unlabelled", shape.label === null);
  pressable.title = onClick ? shape.name : `Search from ${shape.name}`;
  pressable.onclick = onClick ?? (() => setQuery({ id: shape.id }));
  const item = element("li", pressable);
  item.dataset.id = shape.id;
  return item;
}

// A picture that was missing may be back, as when its file is added again.
watch(["info"], () => images.forEach((image, id) => image || images.delete(id)));
