// The tab "Add files": choosing how the files are labelled, sending them in pieces, and having them ingested.
import { api, bytesOf, post } from "./api.js";
import { failure, showNotice } from "./changes.js";
import { $, counted } from "./dom.js";
import { isZip, onChosen } from "./files.js";
import { report } from "./ingest-report.js";
import { follow, withProgress } from "./jobs.js";
import { confirmedLabel } from "./labels.js";
import { readingOptions } from "./reading.js";
import { state, watch } from "./state.js";

const PIECE_BYTES = 8 << 20;
const MOST_NAMED = 6;
// The files that wait for the Add button.
let offered = [];
let isSending = false;

const megabytes = (bytes) => `${(bytes / 1e6).toLocaleString("en", { maximumFractionDigits: bytes < 1e7 ? 2 : 0 })} MB`;
const totalSize = (files) => files.reduce((sum, { file }) => sum + file.size, 0);
const folderOf = ({ path }) => path.split("/").at(-2);
const foldersOf = (files) => [...new Set(files.map(folderOf))];
const someOf = (names) => names.slice(0, MOST_NAMED).join(", ") + (names.length > MOST_NAMED ? ` and ${(names.length - MOST_NAMED).toLocaleString("en")} more` : "");

// Adds files to those that wait. Files in several folders are taken to be sorted by label.
export function offerFiles(files) {
  const keyOf = ({ file, path }) => JSON.stringify([path, file.size, file.lastModified]);
  offered = [...new Map([...offered, ...files].map((each) => [keyOf(each), each])).values()];
  if (!$("label-from").dataset.chosen) $("label-from").value = foldersOf(offered).length > 1 || offered.some(isZip) ? "folder" : "";
  $("report-close").click();
  show();
  $("add-start").focus();
}

function show() {
  $("add-form").hidden = !offered.length;
  const tops = [...new Set(offered.map(({ path }) => path.split("/")[0]))];
  $("add-offered").textContent = `${counted(offered.length, "file")}, ${megabytes(totalSize(offered))}: ${someOf(tops)}`;
  $("add-start").textContent = `Add ${counted(offered.length, "file")}`;
  const rule = $("label-from").value;
  $("add-label").hidden = !($("add-label").required = rule === "fixed");
  const folders = foldersOf(offered).filter(Boolean).sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const byFolder = [folders.length && `The labels will be ${someOf(folders)}.`, offered.some(isZip) && "A zip's folders count too, if it has several."];
  $("add-labels").textContent = {
    "": "You can label them afterwards, with suggestions.",
    folder: byFolder.filter(Boolean).join(" ") || "These files are in no folder, so they get no label.",
    prefix: "The label is the name without its last number: oak-12.jpg is oak.",
  }[rule] ?? "";
}

// Sends files to an upload, and returns a line for each that the browser could not read.
async function sendFiles(upload, files, bar) {
  const [total, unreadable] = [totalSize(files), []];
  let sent = 0;
  for (const [number, { file, path }] of files.entries()) {
    for (let offset = 0; (offset < file.size || !offset) && !bar.cancelled; offset += PIECE_BYTES) {
      bar.show("Sending files", sent + offset, total, `${megabytes(sent + offset)} of ${megabytes(total)}`);
      const body = await bytesOf(file.slice(offset, offset + PIECE_BYTES), path).catch((error) => {
        if (offset) throw error; // Part of the file has been sent, and must not be read as the whole.
        unreadable.push(error.message);
      });
      if (!body) break;
      await api(`uploads/${upload}/files/${number}`, { method: "PUT", params: { path, offset }, body });
    }
    sent += file.size;
  }
  return unreadable;
}

// Adds files with these `label` or `label_from` options, and returns what was ingested, or null if nothing was sent.
export async function addFiles(files, labelling, afterUndo) {
  const job = await withProgress(async (bar) => {
    const { id } = await post("uploads");
    let started;
    isSending = true;
    try {
      const unreadable = await sendFiles(id, files, bar);
      if (bar.cancelled) return null;
      started = await post(`uploads/${id}/ingest`, { ...labelling, reading: readingOptions() });
      isSending = false;
      const ended = await follow(started, bar);
      ended.ingested?.refused.push(...unreadable);
      return ended;
    } finally {
      isSending = false;
      if (!started) api(`uploads/${id}`, { method: "DELETE" }).catch(() => null);
    }
  });
  return job && report(job, "add", afterUndo);
}

// The files with each folder renamed to the label that the user confirms for it, or null if they cancel.
async function withConfirmedFolders(files) {
  const labels = new Map();
  for (const folder of foldersOf(files).filter(Boolean)) {
    labels.set(folder, await confirmedLabel(folder));
    if (labels.get(folder) === undefined) return null;
  }
  return files.map((each) => {
    const label = labels.get(folderOf(each));
    return label ? { ...each, path: each.path.split("/").with(-2, label).join("/") } : each;
  });
}

async function start() {
  const rule = $("label-from").value;
  const label = rule === "fixed" ? await confirmedLabel($("add-label").value) : null;
  const files = rule === "folder" ? await withConfirmedFolders(offered) : offered;
  if (label === undefined || !files) return;
  // What is in a zip is not known here, and its own name is no label.
  const labelFrom = { folder: files.some(isZip) ? "folders" : "folder", prefix: "prefix" }[rule];
  const waiting = offered;
  offered = [];
  show();
  try {
    if (await addFiles(files, { label, label_from: labelFrom })) return;
    showNotice("Cancelled. Nothing was added.");
  } catch (error) {
    showNotice(failure(error));
  }
  offerFiles(waiting);
}

onChosen("add", offerFiles);
$("label-from").onchange = () => {
  $("label-from").dataset.chosen = true;
  show();
};
$("add-form").onsubmit = (event) => {
  event.preventDefault();
  start();
};
$("add-clear").onclick = () => {
  offered = [];
  show();
};
addEventListener("beforeunload", (event) => isSending && event.preventDefault());
watch(["info"], () => ($("originals").textContent = state.info.originals));
