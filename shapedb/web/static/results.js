// Runs the current query, and shows its answer: a verdict on the label, the extracted shape, and the hits.
import { api, upload } from "./api.js";
import { card, photograph } from "./cards.js";
import { $, breakable, counted, element, picture, requestTracker } from "./dom.js";
import { offerDownload } from "./download.js";
import { describeMethod } from "./options.js";
import { READING_OPTIONS } from "./reading-options.js";
import { readingOptions } from "./reading.js";
import { showScene } from "./scene.js";
import { setQuery, pick, state, update, watch } from "./state.js";
import { inPageTerms } from "./wording.js";

const SEARCH_OPTIONS = ["method", "k", "mirror", "upright", "diffuse"];
const HIT_COLUMNS = ["distance", "angle", "scale", "mirrored"];
const IDLE_MESSAGES = {
  search: "Nothing searched yet. Draw a shape, give a file, or pick a shape below.",
  find: "Give a photograph, and the stored shapes that appear in it are marked.",
};
// A distance under this is only rounding error.
const LEAST_DISTANCE = 1e-6;
const startRequest = requestTracker();
// The file or the stored shape for which the label field was last filled in.
let labelFilledFor = null;

async function search() {
  const isLatest = startRequest();
  if (state.tab !== "search") return;
  const finding = state.task === "find";
  const hasQuery = Boolean(state.file || (state.shape && !finding));
  $("error").textContent = "";
  $("status").textContent = !hasQuery ? IDLE_MESSAGES[finding ? "find" : "search"] : "Searching…";
  $("results").ariaBusy = hasQuery;
  if (!hasQuery || finding) $("answer").hidden = $("verdict").hidden = true;
  $("scene").hidden = true;
  if (!hasQuery) return;
  try {
    await (finding ? showScene(isLatest) : showAnswer(isLatest));
  } catch (error) {
    if (!isLatest()) return;
    $("answer").hidden = $("verdict").hidden = true;
    $("status").textContent = "";
    $("error").textContent = error.message;
  }
  if (isLatest()) $("results").ariaBusy = false;
}

async function showAnswer(isLatest) {
  const params = { ...pick(...SEARCH_OPTIONS), verdict: true, without: state.shape };
  const [answer, stored] = await Promise.all(
    state.file
      ? [upload("search", state.file, { ...params, ...readingOptions(), part: state.part })]
      : [api(`shapes/${state.shape}/similar`, { params }), api(`shapes/${state.shape}`)],
  );
  if (!isLatest()) return;
  $("answer").hidden = false;
  $("answer").classList.toggle("drawn", state.drawn);
  $("answer").dataset.shape = state.shape;
  showVerdict(answer, stored);
  $("status").textContent = answer.hits.length
    ? `${counted(answer.hits.length, "hit")} by ${describeMethod(answer.method)}, nearest first.`
    : "No hits: there is no other shape to compare it with.";
  $("query-name").replaceChildren(breakable("b", answer.query));
  $("query-drawing").replaceChildren(photograph(stored?.id, picture([answer.drawing, "query"]), { inset: true }));
  const about = stored ? `Stored ${stored.label ? `as ${stored.label}` : "with no label"}.` : "What was extracted.";
  const marked = answer.hits.some((hit) => hit.matched) ? ", thick where they match" : "";
  $("query-about").textContent = `${about} Its outline lies over each hit${marked}.`;
  $("warnings").replaceChildren(...answer.warnings.map((warning) => element("li", `Warning: ${inPageTerms(warning)}`)));
  $("parts").hidden = answer.parts < 2;
  $("part").max = $("parts").querySelector("span").textContent = answer.parts;
  $("part").value = state.part;
  $("edit").hidden = !state.info?.writable;
  // A label that is being typed is kept when only the options change.
  const subject = state.file ?? `${stored.id} ${stored.label}`;
  const suggested = answer.verdict && !answer.verdict.far ? answer.verdict.label : "";
  if (subject !== labelFilledFor) $("label").value = stored?.label ?? suggested;
  labelFilledFor = subject;
  $("save").textContent = stored?.label ? "Relabel" : stored ? "Label" : "Add";
  $("remove").hidden = $("correct").hidden = !stored;
  $("answer").dataset.parts = answer.parts;
  $("hits").replaceChildren(...answer.hits.map((hit) => hitCard(hit, answer.drawing)));
  const [ids, rows] = [answer.hits.map(({ id }) => id), answer.hits.map((hit) => HIT_COLUMNS.map((column) => hit[column]))];
  offerDownload($("hits-download"), "hits", ids.length && (() => ({ ids, columns: HIT_COLUMNS, rows })));
}

function hitCard(hit, query) {
  const layers = [[hit.drawing, "shape"], [query, "overlay"]];
  const facts = [`distance ${hit.distance < LEAST_DISTANCE ? 0 : hit.distance.toPrecision(3)}${hit.mirrored ? ", mirrored" : ""}`];
  if (hit.matched) layers.push([{ path: hit.matched, reach: 0 }, "matched"]);
  if (hit.coverage !== null) facts.push(`${Math.round(100 * hit.coverage)}% of the query`);
  return card(hit, { facts, drawing: picture(...layers), inset: true });
}

function showVerdict({ verdict, hits: [first] }, stored) {
  $("verdict").hidden = !first;
  if (!first) return;
  const copy = first.distance < LEAST_DISTANCE && !state.diffuse;
  const reasons = copy ? [`It matches ${first.name} exactly.`] : [];
  let lead = ["Nearest: ", breakable("b", first.name)];
  let sure = copy;
  if (verdict) {
    const { label, agreeing, voters, runner_up: runnerUp, far } = verdict;
    sure = (copy && first.label === label) || (far === false && agreeing >= Math.max(voters - 1, 2));
    const opening = sure ? "Looks like " : far ? "No close match. Nearest: " : far === null ? "Nearest: " : "Perhaps ";
    lead = [opening, breakable("b", label)];
    reasons.push(`${agreeing} of the ${voters} nearest labelled shapes ${agreeing === 1 ? "has" : "have"} this label${runnerUp ? `; next is ${runnerUp}` : ""}.`);
    if (far) reasons.push("It is farther from them than they are from each other.");
    if (far === null && !sure) reasons.push("The label has too few different shapes to tell if this is close.");
    if (stored?.label && stored.label.normalize() !== label) reasons.push(`Its own label is ${stored.label}.`);
  } else {
    reasons.push("No hit has a label.");
  }
  $("verdict").className = sure ? "sure" : "";
  $("verdict").replaceChildren(element("p", ...lead), element("p", reasons.join(" ")));
}

$("part").onchange = () => update({ part: $("part").value || "1" });
watch(["info", "tab", "task", "shape", "file", "part", "silhouettes", ...SEARCH_OPTIONS, ...READING_OPTIONS], search);
