// The server's messages name the command line's flags and commands. Here they are made to name the page's controls.
import { READING_CONTROLS } from "./reading-options.js";

const READING_FORM = "under “How files are read”";
const BY_FLAG = new Map(READING_CONTROLS.map((control) => [control.flag ?? control.name.replaceAll("_", "-"), control]));
const OTHER_FLAGS = new Map([["method", "Match by"], ["diffuse", "Favour hits that resemble other good hits"]]);
// Advice that has another form on the page. An empty one has no control here, and is left out.
const PHRASES = [
  [/check it with `shapedb show`.*$/, "check it under “Review outlines”"],
  [/`shapedb teach --forget`/, "“Forget what was taught”, under “Review outlines”,"],
  [/; if it is a cropped template for `find`, give/, "; if it is a cropped template for “Find in a photograph”, choose"],
  [/; ingest with --label-from|; add shapes with ingest|; --(manifest|max-tilt|prune) [^;]*$/, ""],
  [/; it reads \.png .*$/, ""],
  [/by --label or --manifest/, "by the label that was given for all files"],
  [/--y-up\b/g, "--y-down false"],
  [/--y-down(?! false)\b/g, "--y-down true"],
  [/\bgive (?=--)/g, "set "],
];

export function inPageTerms(message) {
  let namesReadingControl = false;
  const phrased = PHRASES.reduce((text, [pattern, replacement]) => text.replace(pattern, replacement), message);
  const named = phrased.replace(/(?<![\w-])--([a-z]+(?:-[a-z]+)*)(?: (?!-)(\w+))?/g, (whole, flag, next) => {
    const control = BY_FLAG.get(flag);
    const label = control?.label ?? OTHER_FLAGS.get(flag);
    if (!label) return whole;
    namesReadingControl ||= Boolean(control);
    const choice = control?.choices && Object.hasOwn(control.choices, next) && control.choices[next];
    return choice ? `“${label}: ${choice}”` : `“${label}”${next ? ` ${next}` : ""}`;
  });
  return namesReadingControl ? `${named.replace(/\.$/, "")} (${READING_FORM})` : named;
}
