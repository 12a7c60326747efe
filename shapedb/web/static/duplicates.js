// The tab "Duplicates": groups of shapes that are the same but for position, size and rotation.
import { api } from "./api.js";
import { card } from "./cards.js";
import { $, counted, element } from "./dom.js";
import { offerDownload } from "./download.js";
import { analyse } from "./jobs.js";
import { select, selectable } from "./selection.js";
import { dataVersion, state, watch } from "./state.js";

const [GROUPS_AT_ONCE, MOST_OF_A_GROUP] = [20, 10];
// Each group's ids, how many groups are shown, and the version of the data that they were found in.
let [groups, shown, foundFor] = [[], 0, null];

async function load() {
  if (state.tab !== "duplicates" || !state.info || foundFor === dataVersion()) return;
  const version = (foundFor = dataVersion());
  $("duplicates-result").hidden = $("duplicates-again").hidden = true;
  $("duplicates-status").textContent = "Comparing the shapes…";
  try {
    const found = await analyse("duplicates");
    if (!found) throw new Error("Cancelled.");
    if (version !== foundFor) return;
    [groups, shown] = [found, 0];
    $("duplicate-groups").replaceChildren();
    $("duplicates-result").hidden = !groups.length;
    $("duplicates-status").textContent = groups.length
      ? `${counted(groups.length, "group")} of shapes with the same outline, but for position, size and rotation. They may still be different objects, so look before you remove any.`
      : "No two shapes have the same outline.";
    await showMore();
  } catch (error) {
    $("duplicates-status").textContent = error.message;
    $("duplicates-again").hidden = false;
  }
}

async function showMore() {
  const batch = groups.slice(shown, (shown += GROUPS_AT_ONCE));
  $("duplicates-more").hidden = shown >= groups.length;
  if (!batch.length) return;
  const drawn = await api("drawings", { params: { ids: batch.flatMap((ids) => ids.slice(0, MOST_OF_A_GROUP)) } });
  $("duplicate-groups").append(...batch.map((ids) => {
    const items = drawn.filter(({ id }) => ids.includes(id)).map((shape) => selectable(card(shape), shape));
    if (ids.length > MOST_OF_A_GROUP) items.push(element("li", `and ${(ids.length - MOST_OF_A_GROUP).toLocaleString("en")} more`));
    return Object.assign(element("ul", ...items), { className: "cards group" });
  }));
}

$("duplicates-more").onclick = () => showMore().catch((error) => ($("duplicates-status").textContent = error.message));
$("select-copies").onclick = () => select(groups.flatMap((ids) => ids.slice(1)));
$("duplicates-again").onclick = () => {
  foundFor = null;
  load();
};
offerDownload($("duplicates-download"), "duplicates", () => ({
  ids: groups.flat(), columns: ["group"], rows: groups.flatMap((ids, index) => ids.map(() => [index + 1])),
}));
watch(["info", "tab"], load);
