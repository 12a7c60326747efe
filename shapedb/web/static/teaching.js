// The panel that teaches the segmenter from the reviewed outlines, and offers to read the doubtful ones again.
import { api, post } from "./api.js";
import { failure, record, run, showNotice } from "./changes.js";
import { $, counted, percent } from "./dom.js";
import { readAgain } from "./ingest-report.js";
import { follow, withProgress } from "./jobs.js";
import { state, watch } from "./state.js";
import { refresh } from "./summary.js";
import { inPageTerms } from "./wording.js";

function show() {
  const { reviewed, doubtful, taught } = state.info;
  $("teach").disabled = !reviewed;
  $("teach").textContent = reviewed ? `Teach it from ${counted(reviewed, "reviewed outline")}` : "Teach it";
  $("reread").hidden = !doubtful;
  $("reread").textContent = `Read the ${counted(doubtful, "doubtful outline")} again`;
  $("forget").hidden = !taught;
  if (!taught) showResult("", false);
}

function showResult(text, offersRereading) {
  $("taught").textContent = text;
  $("reread").classList.toggle("primary", offersRereading);
}

function resultText({ examples, score, untaught_score: untaught, improved, warnings }) {
  const outcome = improved
    ? `Its outlines now overlap yours by ${percent(score)}, up from ${percent(untaught)}. New files are read this way.`
    : `That did not improve on its overlap of ${percent(untaught)} with your outlines. Correct a few more, and teach it again.`;
  return [`Taught from ${counted(examples, "picture")}.`, outcome, ...warnings.map((warning) => `Note: ${inPageTerms(warning)}.`)].join(" ");
}

$("teach").onclick = async () => {
  $("teach").disabled = true;
  try {
    const job = await withProgress(async (bar) => follow(await post("segmenter"), bar));
    if (job.error) throw new Error(job.error);
    if (job.taught) {
      record("Taught the segmenter.", job.undo, () => showResult("", false));
      showResult(resultText(job.taught), job.taught.improved);
    }
    showNotice(job.taught ? "" : "Cancelled.");
  } catch (error) {
    showNotice(failure(error));
  }
  await refresh();
};
$("reread").onclick = () => {
  $("reread").classList.remove("primary");
  api("ids", { params: { only: "doubtful" } }).then(({ ids }) => readAgain(ids), (error) => showNotice(failure(error)));
};
$("forget").onclick = () => run(async () => record("The segmenter forgot what it was taught.", (await api("segmenter", { method: "DELETE" })).undo));
watch(["info"], show);
