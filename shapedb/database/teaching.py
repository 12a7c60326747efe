"""Fitting a segmenter to a user's masks, and storing it in the database."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from shapedb.database.connection import Connection
from shapedb.errors import UsageError
from shapedb.readers.images.examples import read_example
from shapedb.results import TeachReport
from shapedb.segmentation import taught, teaching
from shapedb.support.progress import Progress

# Every worker of an ingest gets the examples, and more of them hardly help.
MOST_EXAMPLES = 50


def teach(
    connection: Connection,
    pairs: Iterable[tuple[Any, Any]],
    reading: Mapping[str, Any],
    forget: bool,
    progress: Progress,
) -> TeachReport:
    """Does the work of `ShapeDB.teach`. `reading` holds its options `segmenter`, `crop` and `channel`."""
    connection.store.require_writable()
    options = connection.describer(reading).read
    if reading["segmenter"] in ("threshold", "edges"):
        raise UsageError(f"{reading['segmenter']} cannot be taught; the segmenter must be network or dinov2")
    new = [read_example(*_as_pair(pair), options) for pair in _as_pairs(pairs)]
    if not new and not forget:
        raise UsageError("give at least one picture with its mask")
    return teach_examples(connection, new, options.segmenter, forget, progress)


def teach_examples(
    connection: Connection, new: Sequence[teaching.Example], segmenter: str, forget: bool, progress: Progress
) -> TeachReport:
    """Fit a model to the stored examples and the `new` ones, and store it. `forget` drops the stored ones first."""
    while True:
        connection.store.refresh_settings()
        known = connection.store.taught
        kept = None if forget else known.data
        examples = teaching.distinct([*(taught.examples_in(kept) if kept else []), *new])
        if len(examples) > MOST_EXAMPLES:
            raise UsageError(f"a database keeps at most {MOST_EXAMPLES} examples, and these make {len(examples)}")
        base = taught.segmenter_of(kept) if kept and segmenter == "auto" else segmenter
        fitted = teaching.fit(examples, "dinov2" if base == "dinov2" else "network", progress) if new else None
        with connection.store.writing() as writer:
            # Fitting holds no lock. If another process has taught meanwhile, its examples must be taken in too.
            if writer.settings_and_taught_id()[1] == known.id:
                writer.store_taught(fitted and taught.encode(examples, fitted.model))
                break
    if fitted is None:
        return TeachReport(examples=0)
    warnings = []
    if len(examples) == 1:
        warnings.append("with one example, the score is that of its own held-out half; three or more are better")
    settings = connection.store.settings.read
    if (
        settings.threshold is not None
        or settings.keep == "all"
        or settings.segmenter in ("threshold", "network", "edges")
    ):
        warnings.append("this database's settings of threshold, keep or segmenter pass over what it was taught")
    return TeachReport(
        examples=len(examples),
        score=round(fitted.score, 3),
        untaught_score=round(fitted.untaught_score, 3),
        improved=bool(fitted.model.variant.weight),
        warnings=warnings,
    )


def _as_pairs(pairs: Any) -> Iterable[Any]:
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise UsageError("teach takes a list of (picture, mask) pairs")
    return pairs.items() if isinstance(pairs, dict) else pairs


def _as_pair(pair: Any) -> tuple[Any, Any]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise UsageError("teach takes a list of (picture, mask) pairs")
    return pair[0], pair[1]
