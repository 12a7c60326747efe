"""Finding the labels of ingested shapes: in a manifest, as one fixed label, or by a rule on the file's path."""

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
from shapedb.readers.base import ReadContext
from shapedb.readers.walk import load
from shapedb.shape import Shape
from shapedb.support.digests import fingerprint
from shapedb.support.text import label_text, metadata_json, storable
from shapedb.support.warning_log import log_once_per_kind, log_warnings

#: A rule that takes a label from the name of the file's folder, or from the `prefix_of` the file's own name.
LabelFrom: TypeAlias = Literal["folder", "prefix"]

# The alternatives, in order: a separator and a number, a number alone, the last dash, the last underscore, no suffix.
_PREFIX = re.compile(r"(.*[^-_ \d].*?)[-_ ]\d+|(.*[^-_ \d])\d+|(.+)-.*|(.+)_.*|(.*)", re.DOTALL)


def prefix_of(stem: str) -> str:
    """A file's name without its final number, or else without what follows its last dash or underscore.

    >>> [prefix_of(stem) for stem in ("device0-12", "red-oak_3", "bird02", "cat-b", "fern")]
    ['device0', 'red-oak', 'bird', 'cat', 'fern']
    """
    found = _PREFIX.fullmatch(stem)
    return found[found.lastindex or 0] if found else stem


@lru_cache(maxsize=4096)  # This is called several times for each file.
def label_by_rule(rule: str | None, path: str) -> str | None:
    """The label that a `LabelFrom` rule gives the file at an absolute path. None without a rule, or if it is empty."""
    if rule is None:
        return None
    return label_text(Path(path).parent.name if rule == "folder" else prefix_of(Path(path).stem)) or None


class LabelOptions:
    """The label options of one ingest.

    The manifest takes precedence over a fixed label or a rule. If none of them applies, a shape keeps the label that
    its file gives it.

    In the methods, `path` is a file's absolute path with links unresolved, and `part` is what follows the file's name
    in a shape's name, such as "#2".

    Args:
        label: One label for every shape.
        label_from: A rule, which may not be given together with `label`.
        manifest: The path of a table that lists labels and metadata by file.
        options: These give the manifest's encoding and its label column.
    """

    def __init__(
        self,
        label: str | int | None,
        label_from: LabelFrom | None,
        manifest: str | os.PathLike[str] | None,
        options: ReadOptions,
    ) -> None:
        from shapedb.readers.tables.manifest import Manifest

        if label is not None and label_from is not None:
            raise UsageError("give either a label or where to take labels from, not both")
        if label_from not in (None, "folder", "prefix") or not isinstance(label, str | numbers.Integral | None):
            raise UsageError("a label is text or a whole number, and label_from is 'folder' or 'prefix'")
        self._label, self._rule, self._manifest_digest = label_text(label), label_from, b""
        self.manifest: Manifest | None = None
        self.manifest_path = None if manifest is None else Path(manifest).resolve()
        if manifest is not None:
            try:
                data = load(Path(manifest))
                self.manifest = Manifest(data, options.encoding, options.label_column)
                self._manifest_digest = hashlib.sha256(data).digest()
            except InputError as error:
                raise InputError(f"{os.fspath(manifest)}: {error}") from error
            log_once_per_kind(f"{os.fspath(manifest)}: {warning}" for warning in self.manifest.warnings)

    def label_of(self, path: str, part: str) -> tuple[str | None, bool]:
        """A shape's label or None, and whether it is explicit: from the manifest or the fixed label, not a rule."""
        explicit = (self.manifest and self.manifest.label(Path(path), part)) or self._label
        return (label_text(explicit), True) if explicit else (label_by_rule(self._rule, path), False)

    def with_metadata(self, metadata: str, path: str, part: str) -> str:
        """A shape's JSON `metadata`, with the other columns of its manifest row added."""
        columns = self.manifest and self.manifest.metadata(Path(path), part)
        return metadata_json(json.loads(metadata) | columns) if columns else metadata

    def fingerprint(self, path: str) -> int | None:
        """A number that changes whenever the labels for this file might. None if these options give it no labels."""
        label = self._label or label_by_rule(self._rule, path)
        return fingerprint(self._manifest_digest, storable(label or "").encode()) if label or self.manifest else None

    def rule_to_remember(self, earlier: str | None) -> str | None:
        """The rule that a source remembers after this ingest, if it remembered `earlier`. A fixed label clears it."""
        return None if self._label else self._rule or earlier


def labelled_shapes(
    paths: Sequence[Path], reading: ReadContext, label_from: LabelFrom | None, classes: Collection[str]
) -> tuple[list[Shape], list[str]]:
    """Read and label the held-out shapes that an evaluation uses as queries.

    Args:
        paths: Files and folders.
        reading: How to read them.
        label_from: The rule that labels them. With None, the files' own labels and both rules are tried, and whichever
            gives the most shapes a label in `classes` is used.
        classes: The labels in the database.

    Returns:
        The shapes, each named by its path, and an error message for each input that was refused.

    Raises:
        InputError: There is no shape, or none has a label in `classes`.
    """
    found, errors = read_paths(paths, reading)
    log_warnings(shape for _, shape in found)
    if not found:
        raise InputError(errors[0] if errors else "there are no shapes to query with")
    rules: list[LabelFrom] = [label_from] if label_from else ["folder", "prefix"]
    candidates = [[label_by_rule(rule, str(file.parent.resolve() / file.name)) for file, _ in found] for rule in rules]
    if label_from is None and all(shape.label for _, shape in found):
        candidates.insert(0, [shape.label for _, shape in found])
    labels = max(candidates, key=lambda candidate: sum(label in classes for label in candidate))
    if not any(label in classes for label in labels):
        raise InputError(f"no query has a stored label: the first, {found[0][1].name}, has {labels[0]!r}")
    return [shape.renamed(label=label) for (_, shape), label in zip(found, labels, strict=True)], errors
