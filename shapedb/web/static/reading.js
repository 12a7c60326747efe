// The form "How files are read". There is one, and it moves to whichever tab is open.
import { $, element } from "./dom.js";
import { READING_CONTROLS, READING_OPTIONS } from "./reading-options.js";
import { state, update, watch } from "./state.js";

const form = $("reading-form");

// The options that are set, as parameters of a request.
export function readingOptions() {
  const valueOf = (name, type) => (type === "list" ? state[name].split(",").map((item) => item.trim()) : state[name]);
  return Object.fromEntries(READING_CONTROLS.filter(({ name }) => state[name]).map(({ name, type }) => [name, valueOf(name, type)]));
}

function control({ name, label, choices, type, placeholder = "" }) {
  const field = choices
    ? element("select", new Option("", ""), ...Object.entries(choices).map(([value, text]) => new Option(text, value)))
    : Object.assign(element("input"), { type: type === "list" ? "text" : type, step: "any", placeholder });
  field.name = name;
  const labelled = type === "checkbox" ? element("label", field, label) : element("label", label, field);
  labelled.classList.toggle("check", type === "checkbox");
  return labelled;
}

function show() {
  for (const field of form.elements) {
    if (field.type === "checkbox") field.checked = state[field.name] === "true";
    else if (field.name) field.value = state[field.name];
  }
  const count = Object.keys(readingOptions()).length;
  $("reading-count").textContent = count ? ` (${count} set)` : "";
  $("reading-reset").hidden = !count;
}

// The first choice of each list stands for the collection's own setting.
function showDefaults() {
  for (const { name, choices } of READING_CONTROLS.filter((each) => each.choices)) {
    const value = state.info.reading[name];
    form.elements[name].options[0].text = value === null ? "not set" : `${choices[value] ?? value} (default)`;
  }
}

function move() {
  $("reading").open = ["add", "search"].includes(state.tab) && matchMedia("(width > 46rem)").matches;
  document.querySelector(`.reading-place[data-for="${state.tab}"]`)?.append($("reading"));
}

for (const each of READING_CONTROLS) $(each.common ? "reading-common" : "reading-rare").append(control(each));
form.onchange = ({ target }) => update({ [target.name]: target.type === "checkbox" ? (target.checked ? "true" : "") : target.value.trim() });
form.onsubmit = (event) => event.preventDefault();
$("reading-reset").onclick = () => update(Object.fromEntries(READING_OPTIONS.map((name) => [name, ""])));
watch(READING_OPTIONS, show);
watch(["tab"], move);
watch(["info"], showDefaults);
show();
move();
