// Adding, relabelling and removing the shape that was searched from.
import { addFiles } from "./adding.js";
import { api, send, upload } from "./api.js";
import { record, run } from "./changes.js";
import { $ } from "./dom.js";
import { confirmedLabel } from "./labels.js";
import { readingOptions } from "./reading.js";
import { setQuery, state, update } from "./state.js";
import { openTab } from "./tabs.js";

// A function that brings back the present query.
function returnToQuery() {
  const { shape: id, file, part } = state;
  return () => {
    setQuery({ id, file, task: "search" });
    update({ part });
  };
}

async function save() {
  const label = await confirmedLabel($("label").value);
  const { shape: id, file, drawn, part } = state;
  const afterUndo = returnToQuery();
  if (label === undefined) return;
  if (!file) {
    const shape = await api(`shapes/${id}`, { method: "PATCH", json: { label } });
    return record(label ? `Relabelled ${shape.name} as ${label}.` : `Took the label from ${shape.name}.`, shape.undo, afterUndo);
  }
  // A whole file is kept among the originals. Of a drawing, or of one shape among several, only the shape is stored.
  if (!drawn && $("answer").dataset.parts === "1") {
    const added = await addFiles([{ file, path: file.name }], { label }, afterUndo);
    return added?.first_id ? setQuery({ id: added.first_id }) : `Not added: ${added?.refused[0] ?? "it was cancelled"}.`;
  }
  const shape = await upload("shapes", file, { ...readingOptions(), part, label });
  record(`Added ${shape.name}.`, shape.undo, afterUndo);
  setQuery({ id: shape.id });
}

async function remove() {
  const { id, name } = await api(`shapes/${state.shape}`);
  const response = await send(`shapes/${id}`, { method: "DELETE" });
  record(`Removed ${name}.`, response.headers.get("Undo-Ticket"), returnToQuery());
  setQuery();
}

// While a new query is loading, the buttons are still beside the last query's answer, and must do nothing.
const answerIsCurrent = () => $("answer").dataset.shape === state.shape;

$("edit").onsubmit = (event) => {
  event.preventDefault();
  if (answerIsCurrent()) run(save);
};
$("remove").onclick = () => answerIsCurrent() && state.shape && run(remove);
$("correct").onclick = () => answerIsCurrent() && openTab("review", { review: state.shape });
