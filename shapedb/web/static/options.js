// The form with the options of a search, which is kept in step with the state.
import { $ } from "./dom.js";
import { state, update, watch } from "./state.js";

const METHODS = {
  auto: "whatever suits the shapes",
  refined: "overall look, carefully",
  fast: "overall look, quickly",
  pm: "exact copies and point sets",
  partial: "a part or a damaged shape",
  procrustes: "landmarks, in order",
};
const form = $("options");
const fields = [...form.elements];

export const describeMethod = (method) => (method in METHODS ? `${METHODS[method]} (${method})` : method);

function show() {
  form.elements.method.replaceChildren(...(state.info?.methods ?? []).map((method) => new Option(describeMethod(method), method)));
  if (![...form.elements.k.options].some(({ value }) => value === state.k)) form.elements.k.add(new Option(state.k));
  for (const field of fields) {
    if (field.type === "checkbox") field.checked = state[field.name] === "true";
    else field.value = state[field.name];
  }
}

form.onchange = ({ target }) => update({ [target.name]: target.type === "checkbox" && !target.checked ? "" : target.value });
watch(["info", ...fields.map(({ name }) => name)], show);
// On a phone the options start collapsed, so that the results are in view.
$("more").open = matchMedia("(width > 46rem)").matches;
