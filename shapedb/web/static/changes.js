// Running a change to the database, saying what it did, and undoing it.
import { post } from "./api.js";
import { $ } from "./dom.js";
import { state, watch } from "./state.js";
import { refresh } from "./summary.js";

// The changes that the Undo button takes back, the latest last. Each is { text, ticket, afterUndo }.
let undoStack = [];

export function showNotice(message = "") {
  const latest = undoStack.at(-1);
  $("notice").hidden = !message && !latest;
  $("notice-text").textContent = [message, latest && (message ? `Before that: ${latest.text}` : latest.text)].filter(Boolean).join(" ");
  $("undo").hidden = !latest;
}

export const failure = (error) => `Not done: ${error.message.replace(/\.$/, "")}.`;

// Only one change runs at a time, so that a double click does not make two. `change` may return a message.
let busy = false;
export async function run(change) {
  if (busy) return;
  busy = true;
  document.body.classList.add("changing");
  let message;
  try {
    message = await change();
  } catch (error) {
    message = failure(error);
  }
  busy = false;
  document.body.classList.remove("changing");
  showNotice(message);
  await refresh();
}

// Notes a change that was made. `afterUndo` can bring back the view that it was made from.
export function record(text, ticket, afterUndo) {
  state.edits++;
  undoStack.push({ text, ticket, afterUndo });
}

// A change leaves the stack only once the server has undone it, or says that it is not there to undo.
export const undo = (ticket) => run(async () => {
  const entry = undoStack.find((each) => each.ticket === ticket);
  const forget = () => (undoStack = undoStack.filter((each) => each !== entry));
  await post(`undo/${ticket}`).catch((error) => {
    if (error.status === 404) forget();
    throw error;
  });
  forget();
  state.edits++;
  entry?.afterUndo?.();
  return "Undone.";
});

export const undoLatest = () => undoStack.length && undo(undoStack.at(-1).ticket);

$("undo").onclick = undoLatest;
$("dismiss").onclick = () => {
  undoStack = [];
  showNotice();
};
addEventListener("keydown", (event) => {
  const isInText = event.target.matches?.("input:not([type=checkbox], [type=radio])") && event.target.value;
  if (event.key !== "z" || !(event.ctrlKey || event.metaKey) || event.repeat || event.defaultPrevented || isInText) return;
  event.preventDefault();
  undoLatest();
});
watch(["shape", "file", "tab"], () => busy || showNotice());
