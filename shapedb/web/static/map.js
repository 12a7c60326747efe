// The collection's t-SNE map, on which each shape is drawn as its thumbnail, and the map's legend.
import { api } from "./api.js";
import { $, button, element, grouped, svgElement, pathOf, requestTracker } from "./dom.js";
import { offerDownload } from "./download.js";
import { lasso } from "./lasso.js";
import { describeMethod } from "./options.js";
import { select, toggle } from "./selection.js";
import { setQuery, pick, state, watch } from "./state.js";
import { inPageTerms } from "./wording.js";

const MOST_ZOOM = 8;
const MAP_COLUMNS = ["x", "y", "cluster", "outlier", "suspect", "suggested"];
const startRequest = requestTracker();
// Pairs of a mark from the server and its SVG element.
let marks = [];
// Identifies the request whose map is shown or loading, so that it is not repeated.
let drawnKey = null;
let zoom = 1;

async function load() {
  // `partial` does not compare whole shapes, so it cannot make a map.
  const params = { ...pick("label", "mirror", "upright"), method: state.method === "partial" ? "auto" : state.method };
  const requestKey = JSON.stringify(params) + state.edits;
  if (state.view !== "map" || !["search", "collection"].includes(state.tab) || requestKey === drawnKey) return;
  const isLatest = startRequest();
  // After an edit the old map stays in use until the new one comes, since labels do not move the shapes.
  const isUpdate = drawnKey?.startsWith(JSON.stringify(params));
  drawnKey = requestKey;
  $("map-view").ariaBusy = !isUpdate;
  if (!isUpdate) $("map-status").textContent = "Comparing the shapes, which takes a few seconds…";
  try {
    const map = await api("map", { params });
    if (isLatest()) draw(map);
  } catch (error) {
    if (!isLatest()) return;
    drawnKey = null;
    $("map").replaceChildren();
    $("legend").replaceChildren();
    $("map-status").textContent = error.message;
  }
  if (isLatest()) $("map-view").ariaBusy = false;
}

function draw(map) {
  marks = map.marks.map((mark) => [mark, markOf(mark, map.room)]);
  $("map").replaceChildren(...marks.map(([, drawn]) => drawn));
  showLegend(map.marks);
  const [ids, rows] = [map.marks.map(({ id }) => id), map.marks.map((mark) => MAP_COLUMNS.map((column) => mark[column]))];
  offerDownload($("map-download"), "map", ids.length && (() => ({ ids, columns: MAP_COLUMNS, rows })));
  const rings = [
    map.marks.some((mark) => mark.suspect) && "A ring marks a label that looks wrong.",
    map.marks.some((mark) => mark.outlier) && "A dashed ring marks a shape unlike all others.",
  ];
  const colours = map.marks.some((mark) => mark.label) ? "label" : "cluster";
  const about = `Shapes lie together by ${describeMethod(map.method)}, coloured by ${colours}.`;
  $("map-status").textContent = marks.length ? [about, ...rings.filter(Boolean), ...map.notes.map(inPageTerms)].join(" ") : "There are no shapes to map.";
  highlight();
}

// An entry for each label, and for the unlabelled shapes of each cluster. Pressing it selects those shapes.
function showLegend(all) {
  const groups = grouped(all, (mark) => (mark.label === null ? mark.cluster : mark.label));
  const isLabel = (key) => typeof key === "string";
  const keys = [...groups.keys()].sort((a, b) => isLabel(b) - isLabel(a) || String(a).localeCompare(String(b), "en", { numeric: true }));
  $("legend").replaceChildren(...keys.map((key) => {
    const members = groups.get(key);
    const ids = members.map(({ id }) => id);
    const entry = button(`${isLabel(key) ? key : `no label, cluster ${key}`} (${ids.length})`, () => select(ids));
    entry.classList.toggle("unlabelled", members[0].hue === null);
    entry.style.setProperty("--hue", members[0].hue ?? 0);
    entry.onpointerenter = entry.onfocus = () => highlight(new Set(ids));
    entry.onpointerleave = entry.onblur = () => highlight();
    return element("li", entry);
  }));
}

function markOf(mark, room) {
  const { reach } = mark.drawing;
  const doubt = mark.suspect ? `, but its neighbours are ${mark.suggested}` : mark.outlier ? ", unlike all others" : "";
  const drawn = svgElement(
    "g",
    { transform: `translate(${mark.x} ${1 - mark.y}) scale(${room / 2 / reach})`, "data-id": mark.id },
    svgElement("title", {}, `${mark.name}\n${mark.label ?? "no label"}${doubt}`),
    pathOf(mark.drawing, "shape"),
    svgElement("circle", { r: 1.1 * reach }),
  );
  drawn.classList.toggle("suspect", mark.suspect);
  drawn.classList.toggle("outlier", mark.outlier && !mark.suspect);
  drawn.classList.toggle("unlabelled", mark.hue === null);
  drawn.style.setProperty("--hue", mark.hue ?? 0);
  drawn.onclick = (event) => (state.selected.size || event.shiftKey ? toggle([mark.id]) : setQuery({ id: mark.id }));
  return drawn;
}

function passesFilters(mark) {
  const folded = (text) => text.toLowerCase().normalize();
  return folded(mark.name).includes(folded(state.name)) && (state.only !== "unlabelled" || mark.label === null);
}

// Fades the marks that the filters leave out or, if `only` is given, those whose ids are not in it.
function highlight(only) {
  for (const [mark, drawn] of marks) {
    drawn.classList.toggle("faded", only ? !only.has(mark.id) : !passesFilters(mark));
    drawn.classList.toggle("chosen", state.selected.size ? state.selected.has(mark.id) : String(mark.id) === state.shape);
  }
}

function zoomBy(factor) {
  const frame = $("map").parentElement;
  const middle = (start, size) => (start + size / 2) * factor - size / 2;
  const [left, top] = [middle(frame.scrollLeft, frame.clientWidth), middle(frame.scrollTop, frame.clientHeight)];
  zoom *= factor;
  $("map").style.width = `${100 * zoom}%`;
  frame.scrollTo(left, top);
  $("zoom-out").disabled = zoom === 1;
  $("zoom-in").disabled = zoom === MOST_ZOOM;
}

lasso($("map"), (encloses, { shiftKey }) => {
  const ids = marks.filter(([mark]) => passesFilters(mark) && encloses(mark.x, 1 - mark.y)).map(([mark]) => mark.id);
  select(shiftKey ? [...state.selected, ...ids] : ids);
});
$("lasso").onclick = () => ($("lasso").ariaPressed = $("map").classList.toggle("lassoing"));
$("zoom-in").onclick = () => zoomBy(2);
$("zoom-out").onclick = () => zoomBy(0.5);
watch(["info", "tab", "view", "label", "method", "mirror", "upright"], load);
watch(["info", "name", "only", "shape", "selected"], highlight);
