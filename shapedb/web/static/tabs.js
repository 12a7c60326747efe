// The tabs. An element with `data-tab` is shown on the tabs that it lists, and one of class "writing" only if the
// server allows changes.
import { $ } from "./dom.js";
import { state, update, watch } from "./state.js";

const links = [...$("tabs").querySelectorAll("a")];
const tabOf = (link) => new URL(link.href).searchParams.get("tab");

export const openTab = (tab, changes = {}) => update({ tab, page: "1", review: "", ...changes }, { step: true });

function show() {
  const { info } = state;
  document.body.classList.toggle("read-only", !info?.writable);
  const current = links.find((link) => tabOf(link) === state.tab);
  if (info && (!current || (current.matches(".writing") && !info.writable))) return update({ tab: "search" });
  document.body.dataset.open = state.tab;
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  for (const part of document.querySelectorAll("[data-tab]")) part.hidden = !part.dataset.tab.split(" ").includes(state.tab);
  for (const count of ["doubtful", "unlabelled"]) $(`${count}-count`).textContent = info?.[count] ? info[count].toLocaleString("en") : "";
}

for (const link of links) {
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    openTab(tabOf(link));
  };
}
watch(["tab", "info"], show);
watch(["tab"], () => scrollTo(0, 0));
show();
