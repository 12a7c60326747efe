// The tab "History": the database's changes, whoever made them, each with a button that undoes it.
import { api } from "./api.js";
import { undo } from "./changes.js";
import { $, breakable, button, element, requestTracker, tableRow } from "./dom.js";
import { state, watch } from "./state.js";

const KINDS = { ingest: "Files", add: "Added", relabel: "Labelled", remove: "Removed", review: "Outline" };
const startRequest = requestTracker();

function rowOf({ change, undo: ticket }) {
  const time = new Date(change.time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  const counts = ["added", "removed", "edited"].filter((count) => change[count]).map((count) => `${change[count].toLocaleString("en")} ${count}`);
  const what = element("div", element("b", `${KINDS[change.kind] ?? change.kind}: `), breakable("span", change.detail), element("small", counts.join(", ")));
  return tableRow(time, what, button("Undo", () => undo(ticket)));
}

async function load() {
  const isLatest = startRequest();
  if (state.tab !== "history" || !state.info?.writable) return;
  try {
    const changes = await api("history");
    if (!isLatest()) return;
    $("changes").replaceChildren(...changes.map(rowOf));
    $("history-status").textContent = changes.length
      ? "The latest change is first. A change can be undone unless a later one has touched the same shapes. An undo cannot itself be undone."
      : "There is nothing to undo.";
  } catch (error) {
    if (isLatest()) $("history-status").textContent = error.message;
  }
}

watch(["info", "tab"], load);
