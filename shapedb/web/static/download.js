// The buttons that download a view as a spreadsheet.
import { send } from "./api.js";
import { failure, showNotice } from "./changes.js";
import { button, element } from "./dom.js";
import { withProgress } from "./jobs.js";

const FORMATS = { csv: "CSV", xlsx: "Excel" };

// Fills `place` with the buttons, or empties it if `tableOf` is false. That function gives any of the `ids`, the
// `columns` and the `rows` that /api/spreadsheet takes.
export function offerDownload(place, name, tableOf) {
  const download = async ({ target }, format) => {
    target.disabled = true;
    try {
      const file = await withProgress(async (bar) => {
        bar.show("Making the spreadsheet");
        return (await send("spreadsheet", { method: "POST", json: { format, ...(await tableOf()) }, signal: bar.signal })).blob();
      });
      const link = Object.assign(element("a"), { href: URL.createObjectURL(file), download: `${name}.${format}` });
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
    } catch (error) {
      showNotice(failure(error));
    }
    target.disabled = false;
  };
  const buttons = Object.entries(FORMATS).map(([format, text]) => {
    return Object.assign(button(text, (event) => download(event, format)), { ariaLabel: `Download ${name} as ${text}` });
  });
  place.replaceChildren(...(tableOf ? ["Download", ...buttons] : []));
}
