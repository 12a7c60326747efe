// The tab "Classify": a label for each shape of a batch of files, which are sent one by one and never stored.
import { upload } from "./api.js";
import { $, breakable, counted, element, grouped, percent, picture, tableRow } from "./dom.js";
import { offerDownload } from "./download.js";
import { onChosen } from "./files.js";
import { fileAndSentence, showProblems } from "./ingest-report.js";
import { withProgress } from "./jobs.js";
import { readingOptions } from "./reading.js";
import { currentScore } from "./score.js";
import { state } from "./state.js";
import { inPageTerms } from "./wording.js";

const COLUMNS = ["name", "label", "nearest_label", "distance", "runner_up", "margin", "unit", "width", "height", "area", "perimeter", "mask_confidence"];
// The table shows at most this many rows. Its download has them all.
const MOST_SHOWN = 500;
const THUMBNAIL_SIDE = 128;
// The classified shapes of the latest batch, and a line for each file that was refused.
let batch = { shapes: [], refused: [] };
// The score that recommended the limit, if one did.
let score = null;

// A shape is unknown beyond the limit in the field, which can be changed afterwards.
const labelOf = (shape) => (shape.distance > $("limit").valueAsNumber ? null : shape.nearest_label);

export async function classifyFiles(files) {
  const own = (batch = { shapes: [], refused: [], ending: "" });
  show();
  $("classify-error").textContent = Object.keys(state.info.labels).length ? "" : "No stored shape has a label to classify by.";
  if ($("classify-error").textContent) return;
  if (!$("limit").dataset.typed) {
    score = await currentScore().catch(() => null);
    $("limit").value = score?.max_distance ?? "";
  }
  await withProgress(async (bar) => {
    for (const [done, { file, path }] of files.entries()) {
      if (own !== batch) return;
      bar.show("Classifying", done, files.length);
      const folders = path.slice(0, -file.name.length);
      try {
        if (bar.cancelled) throw Object.assign(new Error("Cancelled."), { status: 0 });
        const { shapes, refused } = await upload("classify", file, readingOptions());
        const isShown = own.shapes.length < MOST_SHOWN;
        const photo = shapes.length === 1 && isShown && (await thumbnailOf(file));
        own.shapes.push(...shapes.map((shape) => ({ ...shape, name: folders + shape.name, photo })));
        own.refused.push(...refused.map((line) => folders + line));
      } catch (error) {
        if ([0, 401, 503].includes(error.status)) return (own.ending = ` ${error.message} ${counted(files.length - done, "file")} not read.`);
        own.refused.push(error.message.startsWith(file.name) ? folders + error.message : `${path}: ${error.message}`);
      }
      // Each update draws the whole table, so a long batch gets fewer of them.
      if (done % Math.ceil(own.shapes.length / 25 + 1) === 0) show();
    }
  });
  show();
}

// The server never sends an upload back, so the browser draws its own copy, if it knows the format.
async function thumbnailOf(file) {
  const bitmap = await createImageBitmap(file, { resizeWidth: THUMBNAIL_SIDE, resizeQuality: "medium" }).catch(() => null);
  const canvas = bitmap && Object.assign(element("canvas"), { width: bitmap.width, height: bitmap.height });
  canvas?.getContext("2d").drawImage(bitmap, 0, 0);
  return canvas;
}

function rowOf(shape) {
  const pictures = Object.assign(element("div", shape.photo || "", picture([shape.drawing, "shape"])), { className: "pair" });
  const answer = labelOf(shape) === null
    ? [Object.assign(element("b", "unknown"), { className: "unknown" }), element("small", `nearest: ${shape.nearest_label}`)]
    : [breakable("b", shape.nearest_label), shape.runner_up === null ? "" : element("small", `next: ${shape.runner_up}, at ${(shape.distance + shape.margin).toFixed(3)}`)];
  const warnings = shape.warnings.map((warning) => Object.assign(element("small", `Warning: ${inPageTerms(warning)}`), { className: "doubt" }));
  return tableRow(pictures, element("div", breakable("span", shape.name), ...warnings), element("div", ...answer), shape.distance.toFixed(3));
}

function limitHelp() {
  if (!$("limit").value) return "With no limit, every shape gets its nearest label, however far that is.";
  if ($("limit").valueAsNumber !== score?.max_distance) return "";
  return `This is the recommended limit. About ${percent(1 - score.unknown_rejected)} of the shapes of a new class would still get a label.`;
}

function show() {
  const { shapes, refused, ending = "" } = batch;
  $("classify-result").hidden = !shapes.length && !refused.length && !ending;
  const counts = [...grouped(shapes, labelOf)].sort(([, a], [, b]) => b.length - a.length).map(([label, same]) => `${label ?? "unknown"} (${same.length})`);
  const cut = shapes.length > MOST_SHOWN ? ` The first ${MOST_SHOWN} are shown, and the download has all.` : "";
  $("classify-summary").textContent = `${counted(shapes.length, "shape")}${counts.length ? `: ${counts.join(", ")}` : ""}.${cut}${ending}`;
  $("limit-help").textContent = limitHelp();
  $("classified").replaceChildren(...shapes.slice(0, MOST_SHOWN).map(rowOf));
  showProblems($("classify-refused"), refused);
  const shapeRow = (shape) => [...COLUMNS.map((column) => (column === "label" ? labelOf(shape) : shape[column])), labelOf(shape) === null, shape.warnings.map(inPageTerms).join("; ")];
  const refusedRow = ([name, reason]) => [name, ...Array(COLUMNS.length).fill(null), `not read: ${reason}`];
  offerDownload($("classify-download"), "classified", () => ({
    columns: [...COLUMNS, "unknown", "warnings"], rows: [...shapes.map(shapeRow), ...refused.map(fileAndSentence).map(refusedRow)],
  }));
}

onChosen("classify", classifyFiles);
$("limit").oninput = () => {
  $("limit").dataset.typed = true;
  show();
};
