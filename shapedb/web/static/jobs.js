// Progress bars with a Cancel button, for the server's long jobs and for the page's own.
import { api } from "./api.js";
import { $, button, element } from "./dom.js";
import { inPageTerms } from "./wording.js";

// The pause between two requests for a job's progress grows from the first to the second, in milliseconds.
const [SHORTEST_PAUSE, LONGEST_PAUSE] = [50, 500];
// A job that has done nothing after this many milliseconds is probably compiling its kernels.
const SLOW_START = 10_000;
// A job goes on without the page, so this many requests in a row may fail before the page gives up.
const MOST_FAILURES = 20;

// Shows a bar while `work` runs, and returns its result. It is given the bar, which has `show`, `cancelled`,
// and a `signal` that aborts a request.
export async function withProgress(work) {
  const [text, meter] = [element("span", "Starting…"), element("progress")];
  const aborter = new AbortController();
  const bar = {
    cancelled: false,
    signal: aborter.signal,
    // `count` is the progress in words, and by default says how many of the total are done.
    show(stage, done, total, count = total && `${done.toLocaleString("en")} of ${total.toLocaleString("en")}`) {
      text.textContent = bar.cancelled ? "Cancelling…" : total ? `${stage}: ${count}` : `${stage}…`;
      meter.ariaLabel = stage;
      total ? Object.assign(meter, { max: total, value: done }) : meter.removeAttribute("value");
    },
  };
  const cancel = button("Cancel", () => {
    cancel.disabled = bar.cancelled = true;
    text.textContent = "Cancelling…";
    aborter.abort();
  });
  const item = Object.assign(element("div", text, meter, cancel), { className: "job row" });
  $("jobs").append(item);
  try {
    return await work(bar);
  } finally {
    item.remove();
  }
}

// Follows a job of the server's on a bar until it ends, and returns its last status.
export async function follow(job, bar) {
  const started = Date.now();
  for (let pause = SHORTEST_PAUSE, failures = 0; job.state === "running"; pause = Math.min(1.5 * pause, LONGEST_PAUSE)) {
    const isSlowToStart = !job.done && Date.now() > started + SLOW_START;
    bar.show(isSlowToStart ? `${job.stage} (the very first run takes a minute)` : job.stage, job.done, job.total);
    await new Promise((resolve) => setTimeout(resolve, pause));
    try {
      if (bar.cancelled) await api(`jobs/${job.id}`, { method: "DELETE" });
      [job, failures] = [await api(`jobs/${job.id}`), 0];
    } catch (error) {
      if (error.status || ++failures === MOST_FAILURES) throw error;
    }
  }
  return { ...job, error: job.error && inPageTerms(job.error) };
}

// Starts an analysis, or joins the one of that kind that is running. Returns its result, or null if it was cancelled.
export const analyse = (kind) => withProgress(async (bar) => {
  const running = (await api("jobs")).find((job) => job.kind === kind);
  const job = await follow(running ?? (await api(kind, { method: "POST" })), bar);
  if (job.error) throw new Error(job.error);
  return job[kind];
});
