"""The steps of `ShapeDB.find`, `evaluate` and `explore`: checking arguments, reading inputs and linking the results."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shapedb.analysis import evaluation
from shapedb.analysis.metrics import MISTAKES_DRAWN, Evaluation
from shapedb.config import ReadOptions
from shapedb.database.connection import Connection
from shapedb.database.result_context import HeldOutQuery, ScenePreview
from shapedb.display import ResultList, result_list, with_context
from shapedb.errors import InputError, ShapeDBError, UsageError
from shapedb.ingest.labelling import LabelFrom, labelled_shapes
from shapedb.matching.comparison import Comparison
from shapedb.readers import Source
from shapedb.readers.walk import content_fingerprint
from shapedb.results import Found
from shapedb.search.searcher import SearchOptions
from shapedb.shape import Shape
from shapedb.storage.reader import Filter
from shapedb.support.arguments import PathLike, as_paths, check_fraction, check_integer, check_non_negative
from shapedb.support.progress import Progress

if TYPE_CHECKING:
    from shapedb.analysis.exploration import Exploration

# The time and the memory of `explore` grow with the square of its sample.
_LARGEST_SAMPLE = 10_000
# At a steeper slant, in degrees, an affine map no longer describes an object, and nearly any shape fits.
_STEEPEST_TILT = 60


def find(
    connection: Connection,
    image: Source,
    reading: Mapping[str, Any],
    among: Filter,
    *,
    min_score: float,
    mirror: bool,
    max_tilt: float,
    size_within: float | None,
) -> ResultList[Found]:
    """`ShapeDB.find`. `reading` holds its options for the picture, and `among` its filter."""
    # SciPy is slow to import.
    from shapedb.readers.images.scene import SceneImage, read_scene
    from shapedb.search import find as finding

    tilt, share = check_non_negative(max_tilt, "max_tilt"), check_non_negative(size_within, "size_within")
    if tilt is None or tilt > _STEEPEST_TILT:
        raise UsageError(f"max_tilt must be from 0 to {_STEEPEST_TILT} degrees, not {max_tilt!r}")
    options = finding.FindOptions(check_fraction(min_score, "min_score"), bool(mirror), tilt, share)
    if isinstance(image, SceneImage):  # The caller has read it, and shows the picture and the warnings.
        return result_list(finding.find(connection.indexes, image, among, options), Found)
    scene = read_scene(image, ReadOptions().updated(reading))
    finds = finding.find(connection.indexes, scene, among, options)
    scene.log_warnings(finds)
    context = connection.context._replace(scene=ScenePreview.of(scene))
    return result_list((with_context(found, context) for found in finds), Found, context)


def evaluate(
    connection: Connection,
    queries: PathLike | Iterable[PathLike] | None,
    comparison: SearchOptions,
    *,
    label_from: LabelFrom | None,
    sample: int,
    learn: bool,
    group_by: str | None,
    progress: Progress,
) -> Evaluation:
    """`ShapeDB.evaluate`."""
    held_out, errors, most = None, list[str](), check_integer(1, sample, "sample")
    if queries is not None:
        with connection.store.reading() as reader:
            classes = {label for label in reader.label_counts() if label is not None}
        held_out, errors = labelled_shapes(as_paths(queries), connection.describer({}).context, label_from, classes)
    result = evaluation.evaluate(
        connection.indexes, comparison, held_out, errors, most, progress, learn=learn, group_by=group_by
    )
    drawn = {mistake.name for mistake in result.mistakes[:MISTAKES_DRAWN]}
    kept = {shape.name: _held_out_query(shape) for shape in held_out or () if shape.name in drawn}
    return with_context(result, connection.context._replace(held_out=kept))


def _held_out_query(shape: Shape) -> HeldOutQuery:
    """A shape that is named FILE or FILE#KEY, with its file. Either part may itself contain a #."""
    file = shape.name
    while True:
        with suppress(InputError):
            key = shape.name.removeprefix(file).removeprefix("#")
            return HeldOutQuery(shape, Path(file).absolute(), content_fingerprint(Path(file)), key)
        if "#" not in file:
            return HeldOutQuery(shape, Path(file), None, "")
        file = file.rpartition("#")[0]


def explore(
    connection: Connection,
    among: Filter,
    comparison: Comparison,
    *,
    clusters: int | None,
    sample: int,
    seed: int,
    progress: Progress,
) -> "Exploration":
    """`ShapeDB.explore`."""
    from shapedb.analysis import exploration  # SciPy is slow to import.
    from shapedb.analysis.neighbours import Sample

    most, seed = check_integer(1, sample, "sample"), check_integer(0, seed, "seed")
    wanted = None if clusters is None else check_integer(1, clusters, "clusters")
    if most > _LARGEST_SAMPLE:
        raise UsageError(f"sample must be at most {_LARGEST_SAMPLE}, not {most}")
    with connection.store.reading() as reader:
        drawn = Sample(reader, among, comparison, connection.store.settings.describe, most, seed)
    if not len(drawn):
        reason = "no shape passes --label and --where" if among else "it is empty; add shapes with ingest"
        raise ShapeDBError(f"{connection.store.name}: there is nothing to explore: {reason}")
    if wanted and wanted > len(drawn):
        raise UsageError(f"clusters must be at most the {len(drawn)} shapes explored, not {wanted}")
    return with_context(exploration.explore(drawn, wanted, seed, progress), connection.context)
