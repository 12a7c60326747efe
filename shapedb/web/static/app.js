// The entry point. Each module watches the state, and renders its own part of the page.
import "./adding.js";
import "./browse.js";
import "./classify.js";
import "./dropping.js";
import "./duplicates.js";
import "./editing.js";
import "./history.js";
import "./labelling.js";
import "./map.js";
import "./query.js";
import "./results.js";
import "./review.js";
import "./score.js";
import "./tabs.js";
import "./teaching.js";
import { $ } from "./dom.js";
import { refresh } from "./summary.js";

$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim().replace(/[^ -~]/g, "?"));
  $("login").hidden = true;
  document.querySelector("main").hidden = $("tabs").hidden = false;
  refresh();
};

refresh();
