// Fetches the database's counts for the header. Every section that watches `info` then renders again.
import { api } from "./api.js";
import { $, counted, requestTracker } from "./dom.js";
import { state, update } from "./state.js";

const startRequest = requestTracker();

export async function refresh() {
  const isLatest = startRequest();
  let info;
  try {
    info = await api("info");
  } catch (error) {
    $("summary").textContent = $("login").hidden ? error.message : "Locked";
    return;
  }
  if (!isLatest()) return;
  const labels = counted(Object.keys(info.labels).length, "label");
  $("summary").textContent = `${counted(info.shapes, "shape")}, ${labels}${info.writable ? "" : ", read-only"}`;
  // An empty collection opens where it can be filled.
  const startsEmpty = !state.info && info.writable && !info.shapes && !location.search;
  update({ info, ...(startsEmpty && { tab: "add" }) });
}
