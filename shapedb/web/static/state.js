// The page's state. The keys of `DEFAULTS` are kept in the URL, so that reloading, sharing and the Back button work.
import { READING_OPTIONS } from "./reading-options.js";

const DEFAULTS = {
  tab: "search", task: "search", shape: "", part: "1",
  method: "auto", k: "12", mirror: "", upright: "", diffuse: "",
  ...Object.fromEntries(READING_OPTIONS.map((name) => [name, ""])),
  view: "list", label: "", only: "", name: "", page: "1", silhouettes: "", review: "",
};
const INTEGER_KEYS = ["shape", "part", "k", "page", "review"];

// `file` is the query's file, and `drawn` says that it came from the pad. `info` is the response of /api/info.
// `edits` counts this page's changes to the database. `selected` is a Set of ids, which is replaced and never changed.
export const state = { ...stateFromUrl(), file: null, drawn: false, info: null, edits: 0, selected: new Set() };

const watchers = [];
// A URL cannot hold a file, so recent ones are kept here, by a random key that their history entries hold.
const files = new Map();
const REMEMBERED_FILES = 20;

function stateFromUrl() {
  const given = new URLSearchParams(location.search);
  const isValid = (key) => given.get(key) && (!INTEGER_KEYS.includes(key) || /^[1-9]\d*$/.test(given.get(key)));
  return Object.fromEntries(Object.entries(DEFAULTS).map(([key, value]) => [key, isValid(key) ? given.get(key) : value]));
}

// Changes the state and calls the watchers, without touching the URL.
export function apply(changes) {
  const changed = Object.keys(changes).filter((key) => changes[key] !== state[key]);
  Object.assign(state, changes);
  for (const [keys, show] of watchers) if (changed.some((key) => keys.includes(key))) show();
}

// Call `show` whenever one of the `keys` changes.
export const watch = (keys, show) => watchers.push([keys, show]);

export const pick = (...keys) => Object.fromEntries(keys.map((key) => [key, state[key]]));

// Changes the state and the URL, and calls the watchers. `step` adds an entry to the history, for the Back button.
export function update(changes, { step = false } = {}) {
  const next = { ...state, ...changes };
  const search = String(new URLSearchParams(Object.keys(DEFAULTS).filter((key) => next[key] !== DEFAULTS[key]).map((key) => [key, next[key]])));
  const file = next.file && (next.file === state.file ? history.state?.file : Math.random());
  if (file) files.set(file, next.file);
  if (files.size > REMEMBERED_FILES) files.delete(files.keys().next().value);
  history[step ? "pushState" : "replaceState"]({ file }, "", search ? `?${search}` : location.pathname);
  apply(changes);
}

// Sets the query to a stored shape's id or to a file, or clears it if neither is given.
export function setQuery({ id = "", file = null, drawn = false, task = id ? "search" : state.task } = {}) {
  update({ tab: "search", task, shape: String(id), file, drawn, part: "1" }, { step: !(drawn && state.drawn) });
  if ((id || file) && !drawn) {
    document.getElementById("results-title").focus({ preventScroll: true });
    const top = document.getElementById("results").getBoundingClientRect().top;
    if (top < 0 || top > innerHeight / 4) scrollBy(0, top - 8);
  }
}

addEventListener("popstate", () => apply({ ...stateFromUrl(), file: files.get(history.state?.file) ?? null, drawn: false }));

// A text that changes when this page edits the database, or when the counts show that another program has.
export const dataVersion = () => JSON.stringify([state.edits, state.info?.shapes, state.info?.labels]);
