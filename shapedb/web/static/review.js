// The tab "Review outlines": the queue of outlines, the least confident first, and saving or skipping the open one.
import { api, post } from "./api.js";
import { card } from "./cards.js";
import { record, run } from "./changes.js";
import { $, breakable, counted, isTyping, requestTracker } from "./dom.js";
import { currentStrokes, edit, undoStroke, whenChanged } from "./outline-editor.js";
import { state, update, watch } from "./state.js";

const QUEUE_LENGTH = 12;
// This is `UNSURE_BELOW` on the server.
const DOUBTFUL_BELOW = 0.8;
const startRequest = requestTracker();
// The shape in the editor, and how many at the head of the queue have been skipped.
let open = null;
let skipped = 0;
let queueLength = 0;
// The controls are disabled between two shapes, which takes the focus from this one.
let lastFocused = null;

const confidenceOf = ({ mask_confidence: confidence, metadata }) => {
  if (metadata.reviewed_outline) return "reviewed";
  return confidence === null ? "an exact outline" : `confidence ${confidence.toFixed(2)}${confidence < DOUBTFUL_BELOW ? ", doubtful" : ""}`;
};

async function load() {
  const isLatest = startRequest();
  if (state.tab !== "review" || !state.info?.writable) return;
  let shape;
  try {
    const queue = await api("shapes", { params: { only: "unreviewed", limit: QUEUE_LENGTH, offset: skipped } });
    shape = state.review ? await api(`shapes/${state.review}`).catch(() => queue.shapes[0]) : queue.shapes[0];
    if (!isLatest()) return;
    if (state.review && state.review !== String(shape?.id)) return update({ review: "" });
    if (skipped && !queue.shapes.length) return restart();
    showQueue(queue, shape);
    // The editor keeps its strokes while the same shape is open.
    if (!shape || shape.id === open?.id) return;
    open = null;
    showButtons();
    const canvas = await api(`shapes/${shape.id}/outline`);
    if (!isLatest()) return;
    $("editing").hidden = false;
    open = shape;
    edit(shape.id, canvas);
    if (lastFocused && document.activeElement === document.body) lastFocused.focus({ preventScroll: true });
  } catch (error) {
    if (!isLatest()) return;
    $("editing").hidden = true;
    $("review-error").textContent = shape ? `This outline cannot be corrected: ${error.message}.` : error.message;
    showButtons();
  }
}

function restart() {
  skipped = 0;
  load();
}

function showQueue({ shapes, total }, shape) {
  queueLength = total;
  $("review-status").textContent = total
    ? `${counted(total, "outline")} to review, the least confident first. ${state.info.doubtful ? `${state.info.doubtful.toLocaleString("en")} of them ${state.info.doubtful === 1 ? "is" : "are"} doubtful.` : "None of them is doubtful."}`
    : "No outline is waiting. Outlines that are found in photographs appear here.";
  $("queue").replaceChildren(...shapes.map((each) => {
    const item = card(each, { heading: `confidence ${each.mask_confidence.toFixed(2)}`, onClick: () => update({ review: String(each.id) }) });
    item.firstChild.ariaCurrent = each.id === shape?.id ? "true" : null;
    return item;
  }));
  $("review-shape").hidden = !shape;
  if (!shape) open = null;
  else $("review-name").replaceChildren(breakable("b", shape.name), ` · ${shape.label ?? "no label"} · ${confidenceOf(shape)}`);
}

function showButtons() {
  $("review-save").disabled = $("review-remove").disabled = $("editing").inert = !open;
  $("review-save").firstChild.textContent = open && currentStrokes().length ? "Save outline " : "Looks right ";
}

// Makes a change to the open shape, and goes on to the next. An undo opens the shape again.
const finish = (change) => open && run(async () => {
  const { id, name } = open;
  const [text, ticket] = await change(id, name);
  record(text, ticket, () => update({ review: String(id) }));
  open = null;
  showButtons();
  state.review = "";
});

const save = () => finish(async (id, name) => {
  const strokes = currentStrokes();
  const { undo } = await api(`shapes/${id}/outline`, { method: "PUT", json: { strokes } });
  return [`${strokes.length ? "Corrected" : "Accepted"} the outline of ${name}.`, undo];
});

function skip() {
  if (state.review) return update({ review: "" });
  skipped = (skipped + 1) % Math.max(queueLength, 1);
  load();
}

$("review-save").onclick = save;
$("review-skip").onclick = skip;
$("review-remove").onclick = () => finish(async (id, name) => [`Removed ${name}.`, (await post("removals", { ids: [id] })).undo]);
document.addEventListener("keydown", (event) => {
  if (state.tab !== "review" || event.repeat) return;
  if (event.key === "z" && (event.ctrlKey || event.metaKey) && open && undoStroke()) event.preventDefault();
  if (!isTyping(event)) ({ a: save, s: skip })[event.key.toLowerCase()]?.();
});
$("review-shape").addEventListener("focusin", ({ target }) => (lastFocused = target));
whenChanged(showButtons);
watch(["tab"], () => (skipped = 0));
watch(["info", "tab", "review"], load);
