"""A manifest: a table with a column of file names, a column of labels, and perhaps columns of metadata."""

import unicodedata
from pathlib import Path, PurePosixPath

from shapedb.errors import InputError
from shapedb.readers.decoding import decode, wording
from shapedb.readers.tables.cells import attributes, split_rows
from shapedb.readers.tables.names import LABELS
from shapedb.readers.tables.workbook import sheets

_NAMES = ("file", "filename", "file_name", "file name", "path", "name", "image", "shape")


class Manifest:
    """A row names a file by any ending of its path, perhaps without the extension, or a shape by `#part`."""

    def __init__(self, data: bytes, encoding: str | None, label_column: str | None = None) -> None:
        if data.startswith(b"PK\3\4"):
            rows = next(iter(sheets(data).values()))
        else:
            rows = list(split_rows(decode(data, encoding), numeric=False)[0])
        start, name_place, label_place = _layout([cells for _, cells in rows[:50]], label_column)
        header = rows[start - 1][1] if start else []
        others = {
            place: title for place, title in enumerate(header) if title and place not in (name_place, label_place)
        }
        self._labels: dict[str, str] = {}
        self._metadata: dict[str, dict[str, str | int | float]] = {}
        for line, cells in rows[start:]:
            cells = cells + [""] * max(name_place, label_place, len(header))
            name, label = wording(cells[name_place]), wording(cells[label_place])
            if name is None:
                continue
            name = _composed(name).replace("\\", "/").removeprefix("./")
            if label is not None and self._labels.setdefault(name, _composed(label)) != _composed(label):
                raise InputError(f"line {line}: {name!r} has a second label")
            if values := attributes(others, cells):
                self._metadata.setdefault(name, {}).update(values)
        self._used: set[str] = set()

    def label(self, path: Path, part: str) -> str | None:
        """The label of the most specific row. `part` is empty, or starts with #."""
        for name in _names_of(path, part):
            if name in self._labels:
                self._used.add(name)
                return self._labels[name]
        return None

    def metadata(self, path: Path, part: str) -> dict[str, str | int | float]:
        """The other columns of the most specific row, over those of its file's row. Empty cells are left out."""
        whole, own = (
            next((self._metadata[name] for name in _names_of(path, ending) if name in self._metadata), {})
            for ending in ("", part)
        )
        return whole | own

    def unused(self) -> list[str]:
        return [name for name in self._labels if name not in self._used]


def _composed(text: str) -> str:
    """macOS spells the accents of file names as separate characters, and spreadsheets do not."""
    return unicodedata.normalize("NFC", text)


def _names_of(path: Path, part: str) -> list[str]:
    """What a row may call a shape, the most specific first."""
    steps = PurePosixPath(path.as_posix()).parts
    endings = [str(PurePosixPath(*steps[start:])) for start in range(len(steps))]
    endings += [ending.removesuffix(path.suffix) for ending in endings]
    return [_composed(name) for name in [ending + part for ending in endings] + endings]


def _layout(rows: list[list[str]], label_column: str | None) -> tuple[int, int, int]:
    """The first row of data, and the columns of names and of labels."""
    titles = (label_column.lower(), *LABELS) if label_column else LABELS
    for place, cells in enumerate(rows):
        lowered = [cell.lower() for cell in cells]
        names, labels = ([lowered.index(w) for w in words if w in lowered] for words in (_NAMES, titles))
        if names and labels:
            return place + 1, names[0], labels[0]
    widths = {len([cell for cell in cells if cell]) for cells in rows}
    if max(widths, default=0) != 2:
        raise InputError("a manifest needs two columns, or a header that names `file` and `label`")
    return 0, 0, 1
