// Selecting several shapes, and the bar that labels, removes, reads again or downloads them.
import { post } from "./api.js";
import { record, run } from "./changes.js";
import { $, counted, element, isTyping } from "./dom.js";
import { offerDownload } from "./download.js";
import { readAgain } from "./ingest-report.js";
import { labelShapes } from "./labels.js";
import { apply, state, watch } from "./state.js";

// The card that was ticked last, from which Shift selects a range.
let anchor = null;

// Replaces the selection. With a keyboard at hand, the label can then be typed at once.
export function select(ids) {
  apply({ selected: new Set(ids) });
  if (state.selected.size && matchMedia("(hover: hover)").matches) $("selection-label").focus({ preventScroll: true });
}

export function toggle(ids, on = !state.selected.has(ids[0])) {
  const selected = new Set(state.selected);
  for (const id of ids) on ? selected.add(id) : selected.delete(id);
  apply({ selected });
}

// Gives a card a tick box. While anything is selected, a click on the card ticks it too.
export function selectable(item, shape) {
  const box = Object.assign(element("input"), { type: "checkbox", className: "tick", checked: state.selected.has(shape.id) });
  box.ariaLabel = `Select ${shape.name}`;
  box.onclick = ({ shiftKey }) => {
    const items = [...item.parentElement.children];
    const ends = [items.indexOf(item), items.indexOf(shiftKey && items.includes(anchor) ? anchor : item)];
    toggle(items.slice(Math.min(...ends), Math.max(...ends) + 1).map(({ dataset }) => Number(dataset.id)), !state.selected.has(shape.id));
    anchor = item;
  };
  const open = item.firstChild.onclick;
  item.firstChild.onclick = (event) => (state.selected.size || event.shiftKey || event.ctrlKey || event.metaKey ? box.onclick(event) : open());
  item.append(box);
  return item;
}

function show() {
  $("selection").hidden = !state.selected.size;
  $("selection-count").textContent = `${state.selected.size.toLocaleString("en")} selected`;
  for (const box of document.querySelectorAll(".tick:not(#suggested *)")) box.checked = state.selected.has(Number(box.parentElement.dataset.id));
}

const label = (typed) => run(async () => {
  if ((await labelShapes([...state.selected], typed)) === undefined) return;
  $("selection-label").value = "";
  select([]);
});

$("selection").onsubmit = (event) => {
  event.preventDefault();
  label($("selection-label").value);
};
$("selection-unlabel").onclick = () => label("");
$("selection-remove").onclick = () => run(async () => {
  const { shapes, undo } = await post("removals", { ids: [...state.selected] });
  record(`Removed ${counted(shapes, "shape")}.`, undo);
  select([]);
});
$("selection-reread").onclick = () => {
  readAgain([...state.selected]);
  select([]);
};
$("selection-clear").onclick = () => select([]);
addEventListener("keydown", (event) => {
  if (!state.selected.size || $("question").open) return;
  if (event.key === "Escape") select([]);
  // A letter starts the label, wherever the focus is.
  else if (/^\S$/u.test(event.key) && !isTyping(event)) $("selection-label").focus({ preventScroll: true });
});
offerDownload($("selection-download"), "selection", () => ({ ids: [...state.selected] }));
watch(["selected"], show);
watch(["tab"], () => select([]));
