"""Where an ingest takes its labels from."""

import hashlib
import json
import numbers
import os
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal, TypeAlias

from shapedb.config import ReadOptions
from shapedb.errors import InputError, UsageError
from shapedb.readers import read_paths
from shapedb.readers.base import Reading
from shapedb.readers.tables.manifest import Manifest
from shapedb.readers.walk import load
from shapedb.shape import Shape
from shapedb.support.digests import fingerprint
from shapedb.support.doubts import log_warnings
from shapedb.support.text import label_text, metadata_json, storable

LabelFrom: TypeAlias = Literal["folder", "prefix"]

_NUMBERED = re.compile(r"(.*[^-_ \d].*?)[-_ ]\d+|(.*[^-_ \d])\d+|(.+)-.*|(.+)_.*|(.*)", re.DOTALL)


def prefix_of(stem: str) -> str:
    """A file's name without its final number, or else without what follows its last dash or underscore.

    >>> [prefix_of(stem) for stem in ("device0-12", "red-oak_3", "bird02", "cat-b", "fern")]
    ['device0', 'red-oak', 'bird', 'cat', 'fern']
    """
    found = _NUMBERED.fullmatch(stem)
    return found[found.lastindex or 0] if found else stem


@lru_cache(maxsize=4096)  # It is asked several times for each file.
def by_rule(rule: str | None, path: str) -> str | None:
    if rule is None:
        return None
    return label_text(Path(path).parent.name if rule == "folder" else prefix_of(Path(path).stem)) or None


class Labelling:
    """The manifest comes first, then a fixed label or a rule. Where none applies, the file's own label stays."""

    def __init__(
        self,
        label: str | int | None,
        label_from: LabelFrom | None,
        manifest: str | os.PathLike[str] | None,
        options: ReadOptions,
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
                self.manifest, self._listed = (
                    Manifest(data, options.encoding, options.label_column),
                    hashlib.sha256(data).digest(),
                )
            except InputError as error:
                raise InputError(f"{os.fspath(manifest)}: {error}") from error

    def of(self, path: str, part: str) -> tuple[str | None, bool]:
        """A shape's label, and whether it was stated outright and not by a rule."""
        stated = (self.manifest and self.manifest.label(Path(path), part)) or self._label
        return (label_text(stated), True) if stated else (by_rule(self._rule, path), False)

    def with_metadata(self, metadata: str, path: str, part: str) -> str:
        """A shape's metadata, as JSON, with the other columns of its manifest row."""
        listed = self.manifest and self.manifest.metadata(Path(path), part)
        return metadata_json(json.loads(metadata) | listed) if listed else metadata

    def fingerprint(self, path: str) -> int | None:
        """Changes whenever the labels of a file might; None if this labelling gives none."""
        label = self._label or by_rule(self._rule, path)
        return fingerprint(self._listed, storable(label or "").encode()) if label or self.manifest else None

    def rule_after(self, earlier: str | None) -> str | None:
        """The rule that a file remembers after this labelling."""
        return None if self._label else self._rule or earlier


def labelled_shapes(
    paths: Sequence[Path], reading: Reading, label_from: LabelFrom | None, classes: Collection[str]
) -> tuple[list[Shape], list[str]]:
    """Held-out shapes, each named by its path, and a line for each input that is refused.

    Without `label_from`, the labels are the files' own, or come by whichever rule gives the most `classes`.
    """
    found, errors = read_paths(paths, reading)
    log_warnings(shape for _, shape in found)
    if not found:
        raise InputError(errors[0] if errors else "there are no shapes to query with")
    rules: list[LabelFrom] = [label_from] if label_from else ["folder", "prefix"]
    options = [[by_rule(rule, str(file.parent.resolve() / file.name)) for file, _ in found] for rule in rules]
    if label_from is None and all(shape.label for _, shape in found):
        options.insert(0, [shape.label for _, shape in found])
    labels = max(options, key=lambda option: sum(label in classes for label in option))
    if not any(label in classes for label in labels):
        raise InputError(f"no query has a stored label: the first, {found[0][1].name}, has {labels[0]!r}")
    return [shape.renamed(label=label) for (_, shape), label in zip(found, labels, strict=True)], errors
