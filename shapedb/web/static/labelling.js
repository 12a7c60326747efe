// The tab "Label": unlabelled shapes in groups, each with a suggested label that one key accepts.
import { api } from "./api.js";
import { card } from "./cards.js";
import { run } from "./changes.js";
import { $, counted, element, isTyping, percent, requestTracker } from "./dom.js";
import { offerDownload } from "./download.js";
import { labelShapes } from "./labels.js";
import { state, watch } from "./state.js";

const startRequest = requestTracker();
// The groups that are still to be shown, the open one first, and the server's `next`.
let groups = [];
let next = null;
// The value of `state.edits` and the count of unlabelled shapes for which those groups hold.
let loadedFor = null;

const currentKey = () => `${state.edits} ${state.info.unlabelled}`;
const tickedIds = () => [...$("suggested").querySelectorAll(":checked")].map((box) => Number(box.parentElement.dataset.id));

async function load(after) {
  const isLatest = startRequest();
  [groups, loadedFor] = [[], currentKey()];
  $("suggestion").hidden = true;
  $("label-status").textContent = state.info.unlabelled ? "Comparing the unlabelled shapes…" : state.info.shapes ? "Every shape has a label." : "There are no shapes here yet.";
  if (!state.info.unlabelled) return;
  try {
    const found = await api("suggestions", { params: { after } });
    if (!isLatest()) return;
    ({ groups, next } = found);
    if (groups.length) show();
    else if (after) load();
  } catch (error) {
    if (!isLatest()) return;
    loadedFor = null;
    $("label-status").textContent = error.message;
  }
}

function tickableCard(shape) {
  const box = Object.assign(element("input"), { type: "checkbox", className: "tick", checked: true, onchange: showCount });
  box.ariaLabel = `Include ${shape.name}`;
  const heading = shape.confidence === null ? "" : `confidence ${percent(shape.confidence)}`;
  const item = card(shape, { heading, onClick: () => box.click() });
  item.firstChild.tabIndex = -1;
  item.append(box);
  return item;
}

function show() {
  const [{ label, likely, shapes }] = groups;
  const [count, isOne] = [counted(shapes.length, "shape"), shapes.length === 1];
  $("suggestion").hidden = false;
  $("suggestion").className = likely ? "stack likely" : "stack";
  $("label-status").textContent = `${counted(state.info.unlabelled, "shape")} without a label.`;
  $("suggestion-title").textContent = label === null
    ? `${count} ${isOne ? "has" : "look alike, and have"} no suggestion. What ${isOne ? "is it" : "are they"}?`
    : likely ? `${count} ${isOne ? "looks" : "look"} like “${label}”` : `${count} may be “${label}”, but that is uncertain`;
  $("suggestion-label").value = label ?? "";
  $("suggested").replaceChildren(...shapes.map(tickableCard));
  showCount();
  const all = groups.flatMap((group) => group.shapes.map(({ id, confidence }) => [id, [group.label, confidence]]));
  offerDownload($("suggestions-download"), "suggestions", () => ({
    ids: all.map(([id]) => id), columns: ["suggested", "suggestion_confidence"], rows: all.map(([, row]) => row),
  }));
  $("accept").lastChild.textContent = label === null ? "Enter" : "A";
  $("suggestion-skip").lastChild.hidden = label === null;
  const asksForName = label === null && matchMedia("(hover: hover)").matches;
  if (state.tab === "label") $(asksForName ? "suggestion-label" : "suggestion-title").focus({ preventScroll: true });
}

function showCount() {
  const count = tickedIds().length;
  $("accept").firstChild.textContent = `Label ${counted(count, "shape")} `;
  $("accept").disabled = !count;
  $("tick-all").textContent = count ? "Untick all" : "Tick all";
}

function skip() {
  groups.shift();
  if (groups.length) show();
  else load(next);
}

const accept = () => run(async () => {
  const ids = tickedIds();
  const label = await labelShapes(ids, $("suggestion-label").value);
  if (label === undefined) return;
  // An accepted suggestion leaves the other likely ones as they are. After anything else, the new labels may change them.
  if (label === groups[0]?.label && groups[1]?.likely) {
    state.info.unlabelled -= ids.length;
    loadedFor = currentKey();
    skip();
  } else {
    $("suggestion").hidden = true;
  }
});

$("suggestion-form").onsubmit = (event) => {
  event.preventDefault();
  if (tickedIds().length && $("suggestion-label").value.trim()) accept();
};
$("suggestion-skip").onclick = skip;
$("tick-all").onclick = () => {
  const on = !tickedIds().length;
  for (const box of $("suggested").querySelectorAll(".tick")) box.checked = on;
  showCount();
};
document.addEventListener("keydown", (event) => {
  if (state.tab !== "label" || $("suggestion").hidden || event.repeat || isTyping(event)) return;
  const action = { a: () => $("suggestion-form").requestSubmit(), s: skip }[event.key.toLowerCase()];
  if (!action) return;
  event.preventDefault(); // The key must not be typed into a field that the action focuses.
  action();
});
watch(["info", "tab"], () => state.tab === "label" && state.info?.writable && loadedFor !== currentKey() && load());
