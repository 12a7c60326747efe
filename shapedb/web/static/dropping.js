// Files that are dropped or pasted anywhere on the page. One file is searched for, and several are offered for adding,
// or classified if the server is read-only. The tabs that take files keep whatever comes.
import { offerFiles } from "./adding.js";
import { failure, showNotice } from "./changes.js";
import { classifyFiles } from "./classify.js";
import { droppedFiles, isZip } from "./files.js";
import { setQuery, state } from "./state.js";
import { openTab } from "./tabs.js";

const TAKERS = { add: offerFiles, classify: classifyFiles };

function take(files) {
  if (!files.length) return showNotice("There was no file in what you dropped.");
  if (!TAKERS[state.tab]) {
    if (files.length === 1 && !files[0].path.includes("/") && !isZip(files[0])) return setQuery({ file: files[0].file });
    openTab(state.info?.writable ? "add" : "classify");
  }
  TAKERS[state.tab](files);
}

document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", event.dataTransfer.types.includes("Files"));
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  if (event.dataTransfer.types.includes("Files")) droppedFiles(event.dataTransfer).then(take, (error) => showNotice(failure(error)));
};
// A thumbnail that is dragged by accident would arrive as a dropped file.
document.ondragstart = ({ target }) => !(target instanceof HTMLImageElement);
document.addEventListener("paste", ({ target, clipboardData }) => {
  const text = state.tab === "search" && clipboardData.getData("text").trim();
  const extension = { "<": "svg", "{": "json", "[": "json" }[text[0]] ?? "txt";
  const files = clipboardData.files.length ? [...clipboardData.files] : text ? [new File([text], `pasted.${extension}`)] : [];
  if (files.length && !(target instanceof HTMLInputElement)) take(files.map((file) => ({ file, path: file.name })));
});
