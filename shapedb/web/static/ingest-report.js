// Following a job that reads files, and its report: the counts, and each file that was refused or is in doubt.
import { api, post } from "./api.js";
import { failure, record, showNotice } from "./changes.js";
import { $, breakable, counted, element, grouped } from "./dom.js";
import { offerDownload } from "./download.js";
import { follow, withProgress } from "./jobs.js";
import { lookAlikeWarnings } from "./labels.js";
import { readingOptions } from "./reading.js";
import { state, watch } from "./state.js";
import { refresh } from "./summary.js";
import { openTab } from "./tabs.js";
import { inPageTerms } from "./wording.js";

// Under each reason, the report names at most this many files. Its download has them all.
const MOST_NAMED = 50;
// The tab on which the report stands, or null if there is none.
let reportTab = null;

function summaryOf({ kind, state: ending, error, ingested: { added, replaced, unchanged, removed } }) {
  const opening = { cancelled: "Cancelled. ", failed: `Stopped: ${error}. ` }[ending] ?? "";
  if (kind === "add") return `${opening}Added ${counted(added, "shape")}.`;
  const others = [added && `${added} added`, removed && `${removed} removed`, `${unchanged} unchanged`].filter(Boolean);
  return `${opening}Read again: ${counted(replaced, "outline")} changed, ${others.join(", ")}.`;
}

// Lines of the form "file: sentence", as a list with an item for each kind of sentence.
export function showProblems(list, lines) {
  const pairs = lines.map(fileAndSentence);
  const kinds = grouped(pairs, ([, sentence]) => sentence.replace(/\d[\d.,]*|(?<=collection, as ).*/g, ""));
  list.parentElement.hidden = !lines.length;
  list.replaceChildren(...[...kinds.values()].map((same) => {
    const [[name, sentence]] = same;
    if (same.length === 1) return element("li", breakable("b", name), `: ${sentence}`);
    const items = same.slice(0, MOST_NAMED).map(([file, own]) => element("li", breakable("b", file), own === sentence ? "" : `: ${own}`));
    if (same.length > MOST_NAMED) items.push(element("li", `and ${(same.length - MOST_NAMED).toLocaleString("en")} more`));
    const heading = element("summary", breakable("b", `${name} and ${(same.length - 1).toLocaleString("en")} more`), `: ${sentence}`);
    return element("li", element("details", heading, element("ul", ...items)));
  }));
}

export function fileAndSentence(line) {
  const [name, ...rest] = line.split(": ");
  return [name, inPageTerms(rest.join(": "))];
}

// Reports a job that has ended, on the tab `tab`, and makes it undoable. Returns what it ingested.
export async function report(job, tab, afterUndo) {
  const { refused, warnings } = (job.ingested ??= { added: 0, replaced: 0, unchanged: 0, refused: [], warnings: [] });
  const summary = summaryOf(job);
  const remark = refused.length ? ` ${counted(refused.length, "file")} ${refused.length === 1 ? "was" : "were"} left out.` : "";
  if (job.undo) {
    record(summary + remark, job.undo, () => {
      place(null);
      afterUndo?.();
    });
  }
  showNotice(job.undo ? "" : summary + remark);
  // The names of a zip's folders and of files become labels without a question.
  const earlierLabels = state.info.labels;
  await refresh();
  warnings.push(...lookAlikeWarnings(earlierLabels));
  $("report-summary").textContent = summary;
  $("report-refused-title").textContent = `Left out (${refused.length.toLocaleString("en")})`;
  $("report-warnings-title").textContent = `In doubt (${new Set(warnings.map((line) => fileAndSentence(line)[0])).size.toLocaleString("en")})`;
  showProblems($("report-refused"), refused);
  showProblems($("report-warnings"), warnings);
  const rows = [...refused.map((line) => ["left out", ...fileAndSentence(line)]), ...warnings.map((line) => ["in doubt", ...fileAndSentence(line)])];
  offerDownload($("report-download"), "report", rows.length && (() => ({ columns: ["outcome", "file", "reason"], rows })));
  place(tab);
  return job.ingested;
}

function place(tab = reportTab) {
  reportTab = tab;
  $("report").hidden = tab !== state.tab;
  $("report-review").hidden = !state.info?.doubtful || state.tab === "review";
  $("report-review").textContent = `Review ${counted(state.info?.doubtful ?? 0, "doubtful outline")}`;
  $("report-label").hidden = !state.info?.unlabelled;
  $("report-label").textContent = `Label ${counted(state.info?.unlabelled ?? 0, "shape")}`;
  $("report-collection").hidden = state.tab === "collection";
}

async function followAndReport(start, tab) {
  try {
    await report(await withProgress(async (bar) => follow(await start(), bar)), tab);
  } catch (error) {
    showNotice(failure(error));
  }
}

export const readAgain = (ids) => followAndReport(() => post("rereadings", { ids, reading: readingOptions() }), state.tab);

// A job goes on through a reload, so the page takes it up again.
let hasLookedForJobs = false;
watch(["info"], async () => {
  if (hasLookedForJobs || !state.info.writable) return;
  hasLookedForJobs = true;
  const job = (await api("jobs").catch(() => [])).find(({ kind }) => kind === "add" || kind === "reread");
  if (job) followAndReport(() => job, state.tab);
});
watch(["tab", "info"], () => place());
for (const tab of ["review", "label", "collection"]) $(`report-${tab}`).onclick = () => openTab(tab);
$("report-close").onclick = () => place(null);
