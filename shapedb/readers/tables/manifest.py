"""Labels from a CSV manifest, with a column of file names and a column of labels."""

from pathlib import Path, PurePosixPath

from shapedb.errors import InputError
from shapedb.readers.decoding import decode, wording
from shapedb.readers.tables.cells import split_rows

_NAMES = ("file", "filename", "file_name", "file name", "path", "name", "image", "shape")
_LABELS = ("label", "class", "category", "species")


class Manifest:
    """A row names a file by any ending of its path, perhaps without the extension, or a shape by `#part`."""

    def __init__(self, data: bytes, encoding: str | None) -> None:
        rows = list(split_rows(decode(data, encoding), numeric=False)[0])
        start, name_column, label_column = _layout([cells for _, cells in rows[:50]])
        self._labels: dict[str, str] = {}
        for line, cells in rows[start:]:
            cells = cells + [""] * max(name_column, label_column)
            name, label = wording(cells[name_column]), wording(cells[label_column])
            if name is None or label is None:
                continue
            name = name.replace("\\", "/").removeprefix("./")
            if self._labels.setdefault(name, label) != label:
                raise InputError(f"line {line}: {name!r} has a second label")
        self._used: set[str] = set()

    def label(self, path: Path, part: str) -> str | None:
        """The label of the most specific row. `part` is empty, or starts with #."""
        steps = PurePosixPath(path.as_posix()).parts
        endings = [str(PurePosixPath(*steps[start:])) for start in range(len(steps))]
        endings += [ending.removesuffix(path.suffix) for ending in endings]
        for name in [ending + part for ending in endings] + endings:
            if name in self._labels:
                self._used.add(name)
                return self._labels[name]
        return None

    def unused(self) -> list[str]:
        return [name for name in self._labels if name not in self._used]


def _layout(rows: list[list[str]]) -> tuple[int, int, int]:
    """The first row of data, and the columns of names and of labels."""
    for place, cells in enumerate(rows):
        lowered = [cell.lower() for cell in cells]
        names, labels = ([lowered.index(w) for w in words if w in lowered] for words in (_NAMES, _LABELS))
        if names and labels:
            return place + 1, names[0], labels[0]
    widths = {len([cell for cell in cells if cell]) for cells in rows}
    if max(widths, default=0) != 2:
        raise InputError("a manifest needs two columns, or a header that names `file` and `label`")
    return 0, 0, 1
