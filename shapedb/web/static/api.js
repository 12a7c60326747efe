// Requests to the server.
import { $ } from "./dom.js";
import { inPageTerms } from "./wording.js";

const MOST_UPLOAD_BYTES = 16 << 20;

// Returns the response, or throws an error with the server's message and its `status`, which is 0 if there was no
// answer. An empty parameter is left out, and an array is sent as a repeated parameter. `json` is sent as the body.
export async function send(path, { params = {}, json, ...request } = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...(json && { "Content-Type": "application/json" }), ...(token && { Authorization: `Bearer ${token}` }) };
  const pairs = Object.entries(params).flatMap(([name, value]) => [value].flat().filter(Boolean).map((each) => [name, each]));
  const body = json ? JSON.stringify(json) : request.body;
  const response = await fetch(`api/${path}?${new URLSearchParams(pairs)}`, { ...request, headers, body }).catch(() => {
    throw Object.assign(new Error(request.signal?.aborted ? "it was cancelled" : "The server cannot be reached."), { status: 0 });
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  if (response.status === 401) showLogin(token);
  const reason = Array.isArray(detail) ? `${detail[0].loc.findLast((part) => typeof part === "string")}: ${detail[0].msg}` : detail;
  throw Object.assign(new Error(inPageTerms(reason ?? `The server answered ${response.status}.`)), { status: response.status });
}

// Like `send`, but returns the JSON body, or {} if there is none.
export async function api(path, request) {
  return (await send(path, request)).json().catch(() => ({}));
}

export const post = (path, json) => api(path, { method: "POST", json });

// Posts a file, and returns the JSON body.
export async function upload(path, file, params) {
  if (file.size > MOST_UPLOAD_BYTES) throw new Error(`${file.name}: an upload may be at most 16 MB`);
  const body = new FormData();
  body.append("file", new Blob([await bytesOf(file, file.name)]), file.name);
  return api(path, { method: "POST", body, params });
}

// A file is read before it is sent, since `fetch` would report an unreadable one as a fault of the network.
export function bytesOf(blob, name) {
  return blob.arrayBuffer().catch(() => {
    throw new Error(`${name}: the browser cannot read it`);
  });
}

function showLogin(refusedToken) {
  $("login").hidden = false;
  document.querySelector("main").hidden = $("tabs").hidden = true;
  $("login-error").textContent = refusedToken ? "That token was refused." : "";
  $("token").focus();
}
