// Names and labels reach the page only through textContent and attributes, never as markup.
import { sketchPad } from "./sketch.js";

const PAGE_SIZE = 24;
const MOST_UPLOAD_BYTES = 16 << 20;
const $ = (id) => document.getElementById(id);
const idle = $("status").textContent;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

let info = null;
let query = null; // { file } or { shape }
let page = 0;
// Only the latest request of each kind may change the page.
let searches = 0;
let browses = 0;

async function api(path, { params = {}, ...request } = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...request.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}?${new URLSearchParams(params)}`, { ...request, headers }).catch(() => {
    throw new Error("The server cannot be reached.");
  });
  const body = await response.json().catch(() => ({}));
  if (response.ok) return body;
  if (response.status === 401) askForToken(token);
  const detail = Array.isArray(body.detail) ? body.detail[0].msg : body.detail;
  throw new Error(detail ?? `The server answered ${response.status}.`);
}

function askForToken(refused) {
  $("login").hidden = false;
  document.querySelector("main").hidden = true;
  $("login-error").textContent = refused ? "That token was refused." : "";
  $("token").focus();
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function picture(...layers) {
  const make = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = make("svg");
  const reach = Math.max(...layers.map(([drawing]) => drawing.reach));
  svg.setAttribute("viewBox", [-reach, -reach, 2 * reach, 2 * reach].join(" "));
  svg.setAttribute("aria-hidden", "true");
  for (const [drawing, kind] of layers) {
    const path = svg.appendChild(make("path"));
    path.setAttribute("d", drawing.path);
    path.setAttribute("class", drawing.loose ? `${kind} loose` : kind);
  }
  return svg;
}

function card(shape, overlay) {
  const button = element("button");
  button.title = `Search from ${shape.name}`;
  button.append(picture([shape.drawing, "shape"], ...(overlay ? [[overlay, "overlay"]] : [])));
  button.append(element("b", shape.label ?? "no label"), element("span", shape.name));
  if (overlay) {
    const distance = shape.distance < 1e-9 ? "0" : shape.distance.toPrecision(3);
    button.append(element("span", distance + (shape.mirrored ? ", mirrored" : "")));
  }
  button.onclick = () => ask({ shape });
  const item = element("li");
  item.append(button);
  return item;
}

function chosenOptions() {
  const given = Object.fromEntries([...new FormData($("options"))].filter(([, value]) => value));
  const { polarity, outline, keep, ...searching } = given;
  const reading = { part: $("part").value || 1, ...(polarity && { polarity }), ...(outline && { outline }), ...(keep && { keep }) };
  return { searching, reading };
}

function upload(path, params) {
  if (query.file.size > MOST_UPLOAD_BYTES) throw new Error(`${query.file.name}: an upload may be at most 16 MB`);
  const body = new FormData();
  body.append("file", query.file);
  return api(path, { method: "POST", body, params });
}

function ask(next, drawn = false) {
  query = next;
  $("part").value = 1;
  $("label").value = next?.shape?.label ?? "";
  if (!drawn) clearPad();
  if (next && !drawn) $("results-title").focus();
  return search();
}

async function search() {
  const turn = ++searches;
  $("error").textContent = "";
  $("status").textContent = query ? "Searching…" : idle;
  $("results").ariaBusy = Boolean(query);
  if (!query) {
    $("answer").hidden = true;
    return;
  }
  const { searching, reading } = chosenOptions();
  try {
    const answer = await (query.file
      ? upload("search", { ...searching, ...reading })
      : api(`shapes/${query.shape.id}/similar`, { params: searching }));
    if (turn === searches) showAnswer(answer);
  } catch (error) {
    if (turn !== searches) return;
    $("answer").hidden = true;
    $("status").textContent = "";
    $("error").textContent = error.message;
  }
  if (turn === searches) $("results").ariaBusy = false;
}

function showAnswer(answer) {
  $("answer").hidden = false;
  $("status").textContent = answer.hits.length
    ? `${counted(answer.hits.length, "hit")} by ${answer.method}, nearest first. The number is the distance.`
    : "No hits: the database is empty.";
  $("query-name").textContent = answer.query;
  $("query-drawing").replaceChildren(picture([answer.drawing, "query"]));
  $("warnings").replaceChildren(...answer.warnings.map((warning) => element("li", `Warning: ${warning}`)));
  $("parts").hidden = answer.parts < 2;
  $("part").max = $("parts").querySelector("span").textContent = answer.parts;
  $("edit").hidden = !info?.writable;
  $("save").textContent = query.file ? "Add" : "Relabel";
  $("remove").hidden = Boolean(query.file);
  $("hits").replaceChildren(...answer.hits.map((hit) => card(hit, answer.drawing)));
}

async function browse() {
  const turn = ++browses;
  const label = $("filter").value;
  $("browse").ariaBusy = true;
  try {
    const found = await api("shapes", { params: { limit: PAGE_SIZE, offset: page * PAGE_SIZE, ...(label && { label }) } });
    if (turn !== browses) return;
    if (page > 0 && !found.shapes.length) return turnTo(page - 1);
    $("shapes").replaceChildren(...found.shapes.map((shape) => card(shape)));
    $("browse-status").textContent = found.shapes.length ? "" : "There are no shapes here yet. Add some with shapedb ingest.";
    const pages = Math.max(Math.ceil((label ? info.labels[label] : info.shapes) / PAGE_SIZE), page + 1 + found.more);
    $("page").textContent = `Page ${page + 1} of ${pages}`;
    const focused = document.activeElement;
    $("previous").disabled = page === 0;
    $("next").disabled = !found.more;
    if (focused.disabled) $("browse-title").focus();
  } catch (error) {
    $("browse-status").textContent = error.message;
  }
  $("browse").ariaBusy = false;
}

function turnTo(next) {
  page = next;
  return browse();
}

function fillSelect(select, choices) {
  const before = select.value;
  select.replaceChildren(...choices.map(([text, value]) => new Option(text, value, false, value === before)));
}

async function refresh() {
  try {
    info = await api("info");
  } catch (error) {
    $("summary").textContent = $("login").hidden ? error.message : "Locked";
    return;
  }
  const labels = Object.entries(info.labels);
  $("summary").textContent = `${counted(info.shapes, "shape")}, ${counted(labels.length, "label")}${info.writable ? "" : ", read-only"}`;
  fillSelect($("options").elements.method, info.methods.map((method) => [method, method]));
  fillSelect($("filter"), [["all", ""], ...labels.map(([label, count]) => [`${label} (${count})`, label])]);
  await browse();
}

// `change` makes an edit, and returns the shape to search from next.
async function edit(change, done) {
  try {
    const shape = await change();
    await Promise.all([ask(shape && { shape }), refresh()]);
    $("status").textContent = `${done} ${$("status").textContent}`;
  } catch (error) {
    $("error").textContent = error.message;
  }
}

const clearPad = sketchPad($("pad"), (shape) => ask({ file: new File([JSON.stringify(shape)], "drawing.json") }, true));

$("clear").onclick = () => ask(null);
$("choose").onclick = () => $("file").click();
$("file").onchange = () => {
  if ($("file").files.length) ask({ file: $("file").files[0] });
  $("file").value = "";
};
$("options").onchange = $("part").onchange = search;
$("filter").onchange = () => turnTo(0);
$("previous").onclick = () => turnTo(page - 1);
$("next").onclick = () => turnTo(page + 1);

$("edit").onsubmit = (event) => {
  event.preventDefault();
  const label = $("label").value.trim() || null;
  if (query.file) return edit(() => upload("shapes", { ...chosenOptions().reading, ...(label && { label }) }), "Added.");
  const request = { method: "PATCH", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ label }) };
  return edit(() => api(`shapes/${query.shape.id}`, request), "Relabelled.");
};
$("remove").onclick = () => {
  if (!confirm(`Remove ${query.shape.name}?`)) return;
  edit(() => api(`shapes/${query.shape.id}`, { method: "DELETE" }).then(() => null), "Removed.");
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim().replace(/[^ -~]/g, "?"));
  $("login").hidden = true;
  document.querySelector("main").hidden = false;
  refresh();
};

document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.add("dropping");
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  if (event.dataTransfer.files.length) ask({ file: event.dataTransfer.files[0] });
};
document.addEventListener("paste", ({ target, clipboardData }) => {
  const text = clipboardData.getData("text").trim();
  const extension = { "<": "svg", "{": "json", "[": "json" }[text[0]] ?? "txt";
  const file = clipboardData.files[0] ?? (text && new File([text], `pasted.${extension}`));
  if (file && !(target instanceof HTMLInputElement)) ask({ file });
});

refresh();
