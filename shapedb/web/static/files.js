// Collecting the files that were dropped or chosen. Each becomes { file, path }, where the path has its folders.
import { $ } from "./dom.js";

// A system's own files, such as .DS_Store, and all that is in a hidden folder, such as .git.
const SYSTEM_FILE = /(^|\/)(\.[^/]*\/|__MACOSX\/|\._|(\.DS_Store|Thumbs\.db|desktop\.ini)$)/;

const withoutSystemFiles = (files) => files.filter(({ path }) => !SYSTEM_FILE.test(path));
const listed = (files) => withoutSystemFiles([...files].map((file) => ({ file, path: file.webkitRelativePath || file.name })));

async function filesBelow(entry) {
  if (entry.isFile) return [{ file: await new Promise((...settle) => entry.file(...settle)), path: entry.fullPath.slice(1) }];
  const reader = entry.createReader();
  const found = [];
  // A browser gives a folder's entries a hundred at a time, and then an empty list.
  for (let entries; (entries = await new Promise((...settle) => reader.readEntries(...settle))).length; ) {
    found.push(...(await Promise.all(entries.map(filesBelow))));
  }
  return found.flat();
}

// This must be called while the event is handled, since the browser then empties `transfer`.
export async function droppedFiles(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  if (!entries.some((entry) => entry.isDirectory)) return listed(transfer.files);
  return withoutSystemFiles((await Promise.all(entries.map(filesBelow))).flat());
}

// Wires the buttons `NAME-choose-files` and `NAME-choose-folder` to the inputs `NAME-files` and `NAME-folder`.
export function onChosen(name, take) {
  for (const kind of ["files", "folder"]) {
    const input = $(`${name}-${kind}`);
    $(`${name}-choose-${kind}`).onclick = () => input.click();
    input.onchange = () => {
      take(listed(input.files));
      input.value = "";
    };
  }
}

export const isZip = ({ path }) => /\.zip$/i.test(path);
