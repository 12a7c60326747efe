// Runs `find` on a photograph, and draws the detected shapes on it.
import { upload } from "./api.js";
import { $, breakable, counted, element, svgElement } from "./dom.js";
import { offerDownload } from "./download.js";
import { setQuery, state } from "./state.js";
import { inPageTerms } from "./wording.js";

const WIDEST_CANVAS = 1600;

export async function showScene(isLatest) {
  // The server never sends an upload back, so the browser draws its own copy, if it knows the format.
  const [scene, bitmap] = await Promise.all([upload("find", state.file), createImageBitmap(state.file).catch(() => null)]);
  if (!isLatest()) return;
  const { found } = scene;
  const shown = paint(scene, bitmap);
  $("scene").hidden = false;
  $("status").textContent = found.length
    ? `${counted(found.length, "find")} in ${scene.query}, best first.`
    : `No stored shape was found in ${scene.query}.`;
  const warnings = [...scene.warnings, ...(shown ? [] : ["this browser cannot show the picture, so only the finds are drawn"])];
  $("scene-warnings").replaceChildren(...warnings.map((warning) => element("li", `Warning: ${inPageTerms(warning)}`)));
  // Outlines go through the centres of pixels, so the view starts half a pixel earlier.
  $("sightings").setAttribute("viewBox", `-0.5 -0.5 ${scene.width} ${scene.height}`);
  const size = Math.max(scene.width, scene.height) / 28;
  const marks = found.map((each, index) => mark(each, index + 1, size, scene));
  $("sightings").replaceChildren(...marks);
  $("finds").replaceChildren(...found.map((each, index) => entry(each, index + 1, marks[index])));
  showCounts(found);
  const columns = ["number", "score", "left", "top", "box_width", "box_height", "angle", "scale", "mirrored"];
  const rows = found.map((each, index) => [index + 1, each.score, ...each.bbox, each.angle, each.scale, each.mirrored]);
  offerDownload($("finds-download"), "finds", found.length && (() => ({ ids: found.map(({ id }) => id), columns, rows })));
}

// Lists how often each label was found. A shape with no label counts under its name.
function showCounts(found) {
  const counts = new Map();
  for (const { label, name } of found) counts.set(label ?? name, (counts.get(label ?? name) ?? 0) + 1);
  const rows = [...counts].sort(([first], [second]) => first.localeCompare(second));
  $("counts").hidden = !rows.length;
  $("counts").tBodies[0].replaceChildren(...rows.map(([label, count]) => element("tr", breakable("td", label), element("td", String(count)))));
}

// Draws the photograph, and returns whether the browser could decode it at the size that the server did.
function paint({ width, height }, bitmap) {
  const canvas = $("photograph");
  const shrink = Math.min(WIDEST_CANVAS / Math.max(width, height), 1);
  Object.assign(canvas, { width: Math.ceil(width * shrink), height: Math.ceil(height * shrink) });
  canvas.parentElement.style.setProperty("--aspect", width / height);
  const fits = bitmap?.width === width && bitmap.height === height;
  if (fits) canvas.getContext("2d").drawImage(bitmap, 0, 0, canvas.width, canvas.height);
  bitmap?.close();
  return fits;
}

// A detection's outline, with its number at its centre.
function mark({ path, bbox: [left, top, width, height] }, number, size, scene) {
  const within = (value, end) => Math.min(Math.max(value, size), end - size);
  const position = { x: within(left + width / 2, scene.width), y: within(top + height / 2, scene.height) };
  const text = svgElement("text", { ...position, "font-size": size, "stroke-width": size / 5 }, String(number));
  return svgElement("g", {}, svgElement("path", { d: path, class: "halo" }), svgElement("path", { d: path }), text);
}

// A detection's card, which highlights its outline while it is pointed at or focused.
function entry(found, number, drawn) {
  const facts = `score ${found.score.toFixed(2)}${found.mirrored ? ", mirrored" : ""}${found.runner_up === null ? "" : `, or ${found.runner_up}`}`;
  const button = element("button", breakable("b", `${number}. ${found.label ?? "no label"}`), breakable("span", found.name), element("span", facts));
  button.title = `Search from ${found.name}`;
  button.onclick = () => setQuery({ id: found.id });
  button.onpointerenter = button.onfocus = () => drawn.classList.add("highlighted");
  button.onpointerleave = button.onblur = () => drawn.classList.remove("highlighted");
  return element("li", button);
}
