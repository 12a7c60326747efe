// The reading options: for each, its parameter, its control's label, and its choices or the type of its field.
// The `common` ones are always shown. The command line's flag is the name with dashes, unless `flag` says otherwise.
export const READING_CONTROLS = [
  { name: "split", label: "A picture holds", common: true,
    choices: { none: "one object", objects: "several objects", touching: "several that touch", labels: "numbered regions" } },
  { name: "polarity", label: "In a picture, the shape is", common: true,
    choices: { auto: "whatever stands out", dark: "dark on light", light: "light on dark" } },
  { name: "keep", label: "Of separate pieces, keep", common: true,
    choices: { auto: "all but specks and clutter", largest: "only the largest", all: "every one" } },
  { name: "sheet", label: "Sheet under the object", common: true,
    choices: { none: "none", a3: "A3", a4: "A4", a5: "A5", letter: "Letter", legal: "Legal" } },
  { name: "marker", label: "Marker's side in mm", type: "number" },
  { name: "pixel_size", label: "Size of a pixel", type: "number" },
  { name: "unit", label: "Unit", choices: Object.fromEntries("nm um mm cm m km pt in ft".split(" ").map((unit) => [unit, unit])) },
  { name: "segmenter", label: "Find outlines by",
    choices: { auto: "whatever suits", threshold: "brightness", network: "the untaught network", edges: "edges alone" } },
  { name: "threshold", label: "Brightness threshold", type: "number", placeholder: "0 to 1" },
  { name: "crop", label: "Crop", type: "list", placeholder: "x, y, width, height" },
  { name: "min_area", label: "Smallest area", type: "number", placeholder: "pixels" },
  { name: "channel", label: "Channel", type: "text" },
  { name: "ignore_value", label: "Pixel value to ignore", type: "number" },
  { name: "fill", label: "Fill holes", type: "checkbox" },
  { name: "drop_edge", label: "Leave out objects at the edge", type: "checkbox" },
  { name: "outline", label: "Join a file's points into an outline", type: "checkbox" },
  { name: "layers", flag: "layer", label: "Only these layers", type: "list" },
  { name: "skip_layers", flag: "skip-layer", label: "Layers to leave out", type: "list" },
  { name: "id_column", label: "Column of ids", type: "text" },
  { name: "label_column", label: "Column of labels", type: "text" },
  { name: "y_down", label: "In a table, y runs", choices: { true: "down", false: "up" } },
  { name: "encoding", label: "Text encoding", type: "text", placeholder: "cp1252" },
];

export const READING_OPTIONS = READING_CONTROLS.map(({ name }) => name);
