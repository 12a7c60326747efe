// The paged list of stored shapes, and its filters. It has a tab of its own, and also stands under the search.
import { api } from "./api.js";
import { card } from "./cards.js";
import { $, counted, requestTracker } from "./dom.js";
import { offerDownload } from "./download.js";
import { select, selectable } from "./selection.js";
import { pick, state, update, watch } from "./state.js";

const PAGE_SIZES = { search: 24, collection: 72 };
// How long typing must pause before the list is fetched, in milliseconds.
const TYPING_PAUSE = 200;
const startRequest = requestTracker();

const filters = () => pick("label", "name", "only");
const listedIds = async () => (await api("ids", { params: filters() })).ids;

function showControls() {
  const labels = Object.entries({ ...(state.label && { [state.label]: 0 }), ...state.info?.labels });
  $("filter").replaceChildren(new Option("all", ""), ...labels.map(([label, count]) => new Option(`${label} (${count})`, label)));
  $("filter").value = state.label;
  $("only").value = state.only;
  $("photographs").checked = !state.silhouettes;
  const mapped = state.view === "map";
  $("list").hidden = $("view-map").ariaPressed = mapped;
  $("map-view").hidden = $("view-list").ariaPressed = !mapped;
}

async function browse() {
  const isLatest = startRequest();
  const size = PAGE_SIZES[state.tab];
  if (state.view === "map" || !size || !state.info) return;
  const page = Number(state.page);
  $("list").ariaBusy = true;
  try {
    const found = await api("shapes", { params: { ...filters(), limit: size, offset: (page - 1) * size } });
    if (!isLatest()) return;
    const pages = Math.max(Math.ceil(found.total / size), 1);
    if (page > pages) return update({ page: String(pages) });
    $("shapes").replaceChildren(...found.shapes.map((shape) => selectable(card(shape, { facts: factsOf(shape) }), shape)));
    $("select-all").hidden = !found.total;
    $("select-all").textContent = `Select all ${found.total.toLocaleString("en")}`;
    offerDownload($("list-download"), "shapes", found.total && (async () => ({ ids: await listedIds() })));
    $("browse-status").textContent = statusOf(found.total);
    $("page").textContent = `Page ${page} of ${pages}`;
    const focused = document.activeElement;
    $("previous").disabled = page === 1;
    $("next").disabled = !found.more;
    if (focused.disabled) $("browse-title").focus();
  } catch (error) {
    if (isLatest()) $("browse-status").textContent = error.message;
  }
  $("list").ariaBusy = false;
}

const factsOf = (shape) => (state.only === "doubtful" ? [`confidence ${shape.mask_confidence.toFixed(2)}`] : []);

function statusOf(total) {
  if (state.name) return `${total ? counted(total, "shape") : "No shape"} with “${state.name}” in the name.`;
  if (total) return "";
  if (state.info.shapes) return state.only ? "No shape passes these filters." : "No shape has this label.";
  return `There are no shapes here yet.${state.info.writable ? " Drop some files under “Add files”." : ""}`;
}

let typingTimer;
$("name").oninput = () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => update({ name: $("name").value.trim(), page: "1" }), TYPING_PAUSE);
};
$("filter").onchange = () => update({ label: $("filter").value, page: "1", ...(state.only === "unlabelled" && { only: "" }) }, { step: true });
$("only").onchange = () => update({ only: $("only").value, page: "1", ...($("only").value === "unlabelled" && { label: "" }) }, { step: true });
$("photographs").onchange = () => update({ silhouettes: $("photographs").checked ? "" : "true" });
$("select-all").onclick = () => listedIds().then(select, (error) => ($("browse-status").textContent = error.message));
$("previous").onclick = () => update({ page: String(Math.max(state.page - 1, 1)) }, { step: true });
$("next").onclick = () => update({ page: String(Number(state.page) + 1) }, { step: true });
for (const view of ["list", "map"]) $(`view-${view}`).onclick = () => update({ view }, { step: true });
$("name").value = state.name;
watch(["name"], () => {
  if ($("name").value.trim() !== state.name) $("name").value = state.name;
});
watch(["info", "view", "label", "only", "silhouettes"], showControls);
watch(["info", "tab", "view", "label", "only", "name", "page", "silhouettes"], browse);
