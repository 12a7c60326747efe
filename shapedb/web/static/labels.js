// Typing a label: the list that completes it, and the question about one that is nearly an existing label.
import { post } from "./api.js";
import { record } from "./changes.js";
import { $, counted, grouped } from "./dom.js";
import { state, watch } from "./state.js";

// Labels with the same key differ only in case, accents, spaces and punctuation between words.
const keyOf = (label) => label.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f\s_-]/g, "");

// A line for each label that is not among `earlier`, and that is nearly another label.
export function lookAlikeWarnings(earlier) {
  const alike = [...grouped(Object.keys(state.info.labels), keyOf).values()].filter((labels) => labels.length > 1);
  return alike.filter((labels) => labels.some((label) => !Object.hasOwn(earlier, label))).map((labels) => {
    return `${labels.join(" and ")}: these labels are nearly the same; to join them, select one's shapes under “Collection”, and label them`;
  });
}

// The label to use for one that was typed: itself, or an existing one that the user prefers. Undefined if they cancel.
export async function confirmedLabel(typed) {
  const label = typed.trim().normalize() || null;
  const known = Object.keys(state.info.labels);
  const similar = label && !known.includes(label) && known.find((each) => keyOf(each) === keyOf(label));
  if (!similar) return label;
  $("question-text").textContent = `There is already a label “${similar}”, with ${counted(state.info.labels[similar], "shape")}. Is “${label}” the same?`;
  $("question-same").textContent = `Yes, use “${similar}”`;
  $("question-new").textContent = `No, start “${label}”`;
  $("question").returnValue = "";
  $("question").showModal();
  await new Promise((resolve) => $("question").addEventListener("close", resolve, { once: true }));
  return { same: similar, new: label }[$("question").returnValue];
}

// Labels some shapes as one change, and returns the label, or undefined if the user cancelled.
export async function labelShapes(ids, typed, afterUndo) {
  const label = await confirmedLabel(typed);
  if (label === undefined) return label;
  const { shapes, undo } = await post("labels", { ids, label });
  record(label ? `Labelled ${counted(shapes, "shape")} as ${label}.` : `Took the label from ${counted(shapes, "shape")}.`, undo, afterUndo);
  return label;
}

watch(["info"], () => $("known-labels").replaceChildren(...Object.keys(state.info.labels).map((label) => new Option("", label))));
