// Adding, relabelling and removing, each of which can be undone.
import { api, upload } from "./api.js";
import { $ } from "./dom.js";
import { READING } from "./results.js";
import { ask, pick, state, update, watch } from "./state.js";
import { refresh } from "./summary.js";

// A removal cannot be taken back once the server has it, so it waits this long, in milliseconds.
const GRACE = 15_000;
// What can be undone, latest last: { text, undo }. A waiting removal is always the latest.
let done = [];
let timer;

function show(message = "") {
  const latest = done.at(-1);
  $("notice").hidden = !message && !latest;
  $("notice-text").textContent = [message, latest && (message ? `Before that: ${latest.text}` : latest.text)].filter(Boolean).join(" ");
  $("undo").hidden = !latest;
}

// One change at a time, so that a double click makes one. `change` may return a message.
let busy = false;
async function run(change) {
  if (busy) return;
  busy = true;
  let message;
  try {
    message = await change();
  } catch (error) {
    message = `Not done: ${error.message.replace(/\.$/, "")}.`;
  }
  busy = false;
  show(message);
  await refresh();
}

async function finishRemoval() {
  if (!state.leaving) return;
  const { id } = state.leaving;
  clearTimeout(timer);
  done = done.filter((change) => change.id !== id);
  state.leaving = null;
  state.edits++;
  await api(`shapes/${id}`, { method: "DELETE", keepalive: true });
}

// `back` is the query to return to.
function remember(shape, text, back) {
  state.edits++;
  const undo = async () => {
    await api(`undo/${shape.undo}`, { method: "POST" });
    state.edits++;
    ask(back.query);
    update({ part: back.part });
  };
  done.push({ id: shape.id, text, undo });
}

async function save() {
  const label = $("label").value.trim() || null;
  const back = { query: { id: state.shape, file: state.file, task: "search" }, part: state.part };
  const reading = pick(...READING);
  await finishRemoval();
  if (back.query.file) {
    const shape = await upload("shapes", back.query.file, { ...reading, label });
    remember(shape, `Added ${shape.name}.`, back);
    return ask({ id: shape.id });
  }
  const request = { method: "PATCH", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ label }) };
  const shape = await api(`shapes/${back.query.id}`, request);
  remember(shape, label ? `Relabelled ${shape.name} as ${label}.` : `Took the label from ${shape.name}.`, back);
}

async function remove() {
  const { id, name, label } = await api(`shapes/${state.shape}`);
  await finishRemoval();
  const undo = () => {
    clearTimeout(timer);
    state.leaving = null;
    ask({ id });
  };
  done.push({ id, text: `Removing ${name} in ${GRACE / 1000} seconds.`, undo });
  state.leaving = { id, label };
  const expire = () => (busy ? (timer = setTimeout(expire, 100)) : run(() => finishRemoval().then(() => `Removed ${name}.`)));
  timer = setTimeout(expire, GRACE);
  ask();
}

// While another query is on its way, the buttons still stand beside the last one.
const settled = () => $("answer").dataset.shape === state.shape;

$("edit").onsubmit = (event) => {
  event.preventDefault();
  if (settled()) run(save);
};
$("remove").onclick = () => settled() && state.shape && run(remove);
$("undo").onclick = () => run(async () => {
  await done.pop().undo();
  return "Undone.";
});
$("dismiss").onclick = () => run(async () => {
  await finishRemoval();
  done = [];
});
watch(["shape", "file"], () => busy || show());
addEventListener("pagehide", () => state.leaving && run(finishRemoval));
