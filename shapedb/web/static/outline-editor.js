// The picture on which an outline is corrected: it turns clicks, drags and keys into strokes, and previews their result.
import { post } from "./api.js";
import { $, requestTracker, svgElement, svgPoint } from "./dom.js";

const svg = $("editor");
// These are in pixels of the screen: the radius of a stroke that follows edges, the distance within which a click
// closes a traced outline, the least step of a stroke, and the step of an arrow key.
const [THIN_RADIUS, CLOSING_DISTANCE, LEAST_STEP, KEY_STEP] = [2.5, 12, 3, 10];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const MOST_ZOOM = 8;
const startRequest = requestTracker();

// `canvas` is the server's picture of the shape `shapeId`. `drawing` is the stroke under the pointer, and `corners` are
// those of an outline that is being traced.
let [shapeId, canvas, drawing, cursor, zoom] = [null, null, null, [0, 0], 1];
let [strokes, corners] = [[], []];
let onChange = () => {};

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const onCanvas = (screenPixels) => screenPixels / svg.getScreenCTM().a;
const chosenTool = () => $("tools").elements.tool.value;

export const currentStrokes = () => (corners.length > 2 ? [...strokes, { tool: "trace", points: corners }] : strokes);
export const whenChanged = (callback) => (onChange = callback);

export function edit(id, picture) {
  [shapeId, canvas, drawing, strokes, corners] = [id, picture, null, [], []];
  cursor = [picture.width / 2, picture.height / 2];
  svg.setAttribute("viewBox", `-0.5 -0.5 ${picture.width} ${picture.height}`);
  for (const [name, value] of Object.entries({ href: picture.image, width: picture.width, height: picture.height })) {
    $("editor-image").setAttribute(name, value);
  }
  $("editor-frame").style.setProperty("--aspect", picture.width / picture.height);
  zoomBy(1 / zoom);
  preview();
}

function drawStrokes() {
  const line = ({ tool, points, radius }) => {
    return svgElement("path", { d: `M${points.join(" ")}h0`, class: tool, "stroke-width": 2 * radius });
  };
  const traced = corners.length ? [line({ tool: "trace", points: corners, radius: onCanvas(1.5) }), line({ tool: "trace", points: [corners[0]], radius: onCanvas(6) })] : [];
  $("editor-strokes").replaceChildren(...[...strokes.filter(({ tool }) => tool !== "trace"), drawing].filter(Boolean).map(line), ...traced);
  $("editor-cursor").setAttribute("d", `M${cursor}h0`);
  $("undo-stroke").disabled = !strokes.length && !corners.length;
  onChange();
}

async function preview() {
  const isLatest = startRequest();
  drawStrokes();
  $("review-error").textContent = "";
  svg.ariaBusy = true;
  try {
    const { path } = strokes.length ? await post(`shapes/${shapeId}/outline/preview`, { strokes }) : canvas;
    if (!isLatest()) return;
    for (const shown of $("editor-outline").children) shown.setAttribute("d", path);
    $("editor-outside").setAttribute("d", `M-1 -1H${canvas.width}V${canvas.height}H-1Z${path}`);
  } catch (error) {
    if (isLatest()) $("review-error").textContent = error.message;
  }
  if (isLatest()) svg.ariaBusy = false;
}

function press(point) {
  const followEdges = $("follow-edges").checked;
  const isInside = $("editor-outline").lastElementChild.isPointInFill(Object.assign(svg.createSVGPoint(), { x: point[0], y: point[1] }));
  const tool = chosenTool() === "auto" ? (isInside ? "remove" : "add") : chosenTool();
  const radius = Math.min(onCanvas(followEdges || tool === "trace" ? THIN_RADIUS : $("brush").valueAsNumber), 200);
  drawing = { tool, points: [point], radius, follow_edges: followEdges };
  drawStrokes();
}

function release() {
  const stroke = drawing;
  drawing = null;
  if (stroke.tool === "trace") {
    corners = [...corners, ...stroke.points];
    if (corners.length < 4 || distance(corners[0], corners.at(-1)) > onCanvas(CLOSING_DISTANCE)) return drawStrokes();
    [strokes, corners] = [currentStrokes(), []];
  } else {
    strokes = [...strokes, stroke];
  }
  preview();
}

// Takes back the last corner or stroke, and returns whether there was one.
export function undoStroke() {
  if (!corners.length && !strokes.length) return false;
  if (corners.length) corners = corners.slice(0, -1);
  else strokes = strokes.slice(0, -1);
  preview();
  return true;
}

function zoomBy(factor) {
  const frame = $("editor-frame");
  const middle = (start, size) => (start + size / 2) * factor - size / 2;
  const [left, top] = [middle(frame.scrollLeft, frame.clientWidth), middle(frame.scrollTop, frame.clientHeight)];
  zoom *= factor;
  svg.style.width = `${100 * zoom}%`;
  frame.scrollTo(left, top);
  $("editor-zoom-out").disabled = zoom === 1;
  $("editor-zoom-in").disabled = zoom === MOST_ZOOM;
}

const pointOf = (event) => svgPoint(svg, event).map((value) => Math.round(10 * value) / 10);
svg.onpointerdown = (event) => {
  if (event.button) return;
  // A second finger scrolls or zooms the page, so the first one's stroke is dropped.
  if (!event.isPrimary) return svg.onpointercancel();
  svg.setPointerCapture(event.pointerId);
  press(pointOf(event));
};
svg.onpointermove = (event) => {
  if (!drawing || distance(drawing.points.at(-1), pointOf(event)) < onCanvas(LEAST_STEP)) return;
  drawing.points.push(pointOf(event));
  drawStrokes();
};
svg.onpointerup = () => drawing && release();
svg.onpointercancel = () => {
  drawing = null;
  drawStrokes();
};
svg.addEventListener("keydown", (event) => {
  if (event.key in ARROWS) {
    const step = onCanvas(event.shiftKey ? 1 : KEY_STEP);
    cursor = cursor.map((value, axis) => Math.min(Math.max(value + step * ARROWS[event.key][axis], 0), [canvas.width, canvas.height][axis] - 1));
    drawStrokes();
  } else if (event.key === " ") {
    press(cursor);
    release();
  } else {
    return;
  }
  event.preventDefault();
});

const TOOL_HELP = {
  auto: "Click what is wrong. A part inside the outline is taken out, and a part outside is added.",
  add: "Click or drag over what is missing, or draw a loop round it.",
  remove: "Click or drag over what does not belong, draw a loop round it, or cut it off with a line.",
  trace: "Click corner by corner, or drag, round the whole object. End on the first point.",
};

function showTools() {
  $("tool-help").textContent = TOOL_HELP[chosenTool()];
  $("follow-edges").parentElement.hidden = chosenTool() === "trace";
  $("brush").parentElement.hidden = chosenTool() === "trace" || $("follow-edges").checked;
}

$("tools").onchange = () => {
  showTools();
  if (!corners.length) return;
  [strokes, corners] = [currentStrokes(), []];
  preview();
};
$("undo-stroke").onclick = undoStroke;
$("editor-zoom-in").onclick = () => zoomBy(2);
$("editor-zoom-out").onclick = () => zoomBy(0.5);
showTools();
