// The tab "Score": how often each labelled shape's nearest neighbour has its label, by class too, and the mistakes.
import { api } from "./api.js";
import { card } from "./cards.js";
import { $, breakable, counted, element, percent, tableRow } from "./dom.js";
import { offerDownload } from "./download.js";
import { analyse } from "./jobs.js";
import { selectable } from "./selection.js";
import { dataVersion, state, watch } from "./state.js";

const MOST_MISTAKES_SHOWN = 24;
let latest = { version: null };
let shownVersion = null;

// The score of the labels as they are now, or null if the user cancels. It is computed once for each version of the data.
export function currentScore() {
  if (latest.version !== dataVersion()) {
    const attempt = (latest = { version: dataVersion(), score: analyse("score") });
    const forget = () => (attempt.version = null);
    attempt.score.then((score) => score || forget(), forget);
  }
  return latest.score;
}

async function load() {
  if (state.tab !== "score" || !state.info || shownVersion === dataVersion()) return;
  const version = (shownVersion = dataVersion());
  $("score-result").hidden = $("score-again").hidden = true;
  $("score-status").textContent = "Leaving each labelled shape out in turn…";
  try {
    const score = await currentScore();
    if (!score) throw new Error("Cancelled.");
    if (version === shownVersion) await show(score);
  } catch (error) {
    $("score-status").textContent = error.message;
    $("score-again").hidden = false;
  }
}

async function show(score) {
  const { accuracy, queries, classes, confusions, mistakes } = score;
  const shown = mistakes.slice(0, MOST_MISTAKES_SHOWN);
  const ids = shown.flatMap(({ id, nearest_id: nearest }) => [id, nearest]);
  const shapes = new Map((ids.length ? await api("drawings", { params: { ids } }) : []).map((shape) => [shape.id, shape]));
  $("score-status").textContent = "";
  $("score-result").hidden = false;
  $("accuracy").textContent = `${(100 * accuracy).toFixed(1)}% right`;
  $("score-about").textContent = `Each of ${counted(queries, "labelled shape")} was left out in turn, and given the label of its nearest other shape.`;
  showThresholds(score);
  const takenFor = (label) => confusions.filter((each) => each.label === label).map(({ predicted, count }) => `${predicted} (${count})`).join(", ");
  const rows = classes.toSorted((a, b) => a.accuracy - b.accuracy).map((each) => [each.label, each.queries, each.accuracy, takenFor(each.label)]);
  $("classes").replaceChildren(...rows.map(([label, count, right, others]) => tableRow(breakable("b", label), String(count), percent(right), others)));
  offerDownload($("classes-download"), "score", () => ({ columns: ["label", "shapes", "accuracy", "taken_for"], rows }));
  $("mistakes-part").hidden = !mistakes.length;
  $("mistakes-title").textContent = `${counted(mistakes.length, "mistake")}${mistakes.length > shown.length ? `, of which these are the ${shown.length} closest` : ""}`;
  $("mistakes").replaceChildren(...shown.map(({ id, nearest_id: nearest }) => [shapes.get(id), shapes.get(nearest)]).filter((pair) => pair.every(Boolean)).map(mistakePair));
  offerDownload($("mistakes-download"), "mistakes", () => ({
    ids: mistakes.map(({ id }) => id), columns: ["taken_for", "nearest_id", "distance"], rows: mistakes.map((each) => [each.predicted, each.nearest_id, each.distance]),
  }));
}

function showThresholds({ max_distance: limit, thresholds, known_queries: distinct }) {
  $("thresholds-part").hidden = limit === null;
  $("score-limit").textContent = `“Classify” calls a shape unknown beyond a distance of ${limit}, judging by ${counted(distinct, "distinct shape")}. What each limit costs`;
  $("thresholds").replaceChildren(...thresholds.map((each) => {
    const heading = each.recommended ? element("b", `${each.max_distance} (recommended)`) : String(each.max_distance);
    return tableRow(heading, percent(each.known_rejected), percent(each.unknown_accepted));
  }));
}

function mistakePair([shape, nearest]) {
  const cards = [card(shape), card(nearest, { heading: `nearest: ${nearest.label}` })];
  return Object.assign(element("ul", selectable(cards[0], shape), selectable(cards[1], nearest)), { className: "cards group" });
}

$("score-again").onclick = () => {
  shownVersion = null;
  load();
};
watch(["info", "tab"], load);
