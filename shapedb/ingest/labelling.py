"""Where an ingest takes its labels from."""

import hashlib
import numbers
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal, TypeAlias

from shapedb.errors import InputError, UsageError
from shapedb.readers import read_paths
from shapedb.readers.base import Reading
from shapedb.readers.tables.manifest import Manifest
from shapedb.readers.walk import load
from shapedb.shape import Shape
from shapedb.support.digests import fingerprint
from shapedb.support.text import label_text, storable

LabelFrom: TypeAlias = Literal["folder", "prefix"]

_NUMBERED = re.compile(r"(.*[^-_ \d].*?)[-_ ]\d+|(.*[^-_ \d])\d+|(.+)-.*|(.+)_.*|(.*)", re.DOTALL)


def prefix_of(stem: str) -> str:
    """A file's name without its final number, or else without what follows its last dash or underscore.

    >>> [prefix_of(stem) for stem in ("device0-12", "red-oak_3", "bird02", "cat-b", "fern")]
    ['device0', 'red-oak', 'bird', 'cat', 'fern']
    """
    found = _NUMBERED.fullmatch(stem)
    return found[found.lastindex or 0] if found else stem


class Labelling:
    """The manifest comes first, then a fixed label or a rule. Where none applies, the file's own label stays."""

    def __init__(
        self,
        label: str | int | None,
        label_from: LabelFrom | None,
        manifest: str | os.PathLike[str] | None,
        encoding: str | None,
    ) -> None:
        if label is not None and label_from is not None:
            raise UsageError("give either a label or where to take labels from, not both")
        if label_from not in (None, "folder", "prefix") or not isinstance(label, str | numbers.Integral | None):
            raise UsageError("a label is text or a whole number, and label_from is 'folder' or 'prefix'")
        self._label, self._rule, self._listed = label_text(label), label_from, b""
        self.manifest: Manifest | None = None
        self.manifest_path = None if manifest is None else Path(manifest).resolve()
        if manifest is not None:
            try:
                data = load(Path(manifest))
                self.manifest, self._listed = Manifest(data, encoding), hashlib.sha256(data).digest()
            except InputError as error:
                raise InputError(f"{os.fspath(manifest)}: {error}") from error

    def of(self, path: Path, part: str) -> str | None:
        label = (self.manifest and self.manifest.label(path, part)) or self._of_file(path)
        return label_text(label) or None

    def fingerprint(self, path: Path) -> int | None:
        """Changes whenever the labels of a file might; None if this labelling gives none."""
        label = self._of_file(path)
        return fingerprint(self._listed, storable(label or "").encode()) if label or self.manifest else None

    def _of_file(self, path: Path) -> str | None:
        if self._rule is None:
            return self._label
        return path.parent.name if self._rule == "folder" else prefix_of(path.stem)


def labelled_shapes(
    paths: Sequence[Path], reading: Reading, label_from: LabelFrom | None, classes: Collection[str]
) -> tuple[list[Shape], list[str]]:
    """Held-out shapes, each named by its path, and a line for each input that is refused.

    Without `label_from`, the labels are the files' own, or come by whichever rule gives the most `classes`.
    """
    found, errors = read_paths(paths, reading)
    if not found:
        raise InputError(errors[0] if errors else "there are no shapes to query with")
    rules: list[LabelFrom] = [label_from] if label_from else ["folder", "prefix"]
    labellings = (Labelling(None, rule, None, None) for rule in rules)
    options = [[labelling.of(file.parent.resolve() / file.name, "") for file, _ in found] for labelling in labellings]
    if label_from is None and all(shape.label for _, shape in found):
        options.insert(0, [shape.label for _, shape in found])
    labels = max(options, key=lambda option: sum(label in classes for label in option))
    if not any(label in classes for label in labels):
        raise InputError(f"no query has a stored label: the first, {found[0][1].name}, has {labels[0]!r}")
    return [shape.renamed(label=label) for (_, shape), label in zip(found, labels, strict=True)], errors
