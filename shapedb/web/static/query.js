// The ways to give a query: drawing it, and choosing a file.
import { $ } from "./dom.js";
import { sketchPad } from "./sketch.js";
import { setQuery, state, watch } from "./state.js";

const clearPad = sketchPad($("pad"), (shape) => setQuery({ file: new File([JSON.stringify(shape)], "drawing.json"), drawn: true }));

function showTask() {
  const finding = state.task === "find";
  $("ask").classList.toggle("finding", finding);
  $("task-find").ariaPressed = finding;
  $("task-search").ariaPressed = !finding;
  $("choose").textContent = finding ? "Choose a photograph" : "Choose a file";
}

showTask();
watch(["task"], showTask);
watch(["drawn"], () => state.drawn || clearPad());
for (const task of ["search", "find"]) $(`task-${task}`).onclick = () => setQuery({ task, file: state.drawn ? null : state.file });

$("clear").onclick = () => setQuery();
$("choose").onclick = () => $("file").click();
$("file").onchange = () => {
  if ($("file").files.length) setQuery({ file: $("file").files[0] });
  $("file").value = "";
};
