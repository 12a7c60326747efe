"""The call of `ShapeDB` that surveys a whole collection."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from shapedb.database.connection import Connection, Label, filter_of
from shapedb.errors import ShapeDBError, UsageError
from shapedb.matching.comparison import Comparison
from shapedb.storage.reader import Scalar
from shapedb.support.arguments import at_least
from shapedb.support.progress import Progress, silent

if TYPE_CHECKING:
    from shapedb.analysis.exploration import Exploration

# Time and memory grow with the square of the sample.
_LARGEST_SAMPLE = 10_000


class Exploring(Connection):
    def explore(
        self,
        *,
        label: Label = None,
        where: Mapping[str, Scalar] | None = None,
        clusters: int | None = None,
        sample: int = 2000,
        seed: int = 0,
        method: str = "auto",
        upright: bool = False,
        mirror: bool | None = None,
        progress: Progress = silent,
    ) -> "Exploration":
        """Map the collection, and find its clusters, mean shapes, outliers and labels that look wrong.

        Args:
            label, where: Only the shapes with this label, and these metadata values.
            clusters: How many clusters. By default, the number that parts the map most clearly.
            sample: At most this many shapes, drawn at random. Up to 10,000.
            seed: The same seed gives the same sample and the same map.
            method, upright, mirror: As for `search`.
            progress: Called with the shapes compared and their total.

        Returns:
            The numbers that docs/exploring.md defines, with `notes` on what limits them.

        Raises:
            ShapeDBError: There are no such shapes.

        >>> from shapedb import ShapeDB
        >>> with ShapeDB("parts.db") as db:
        ...     for length in (4, 4.1, 4.2, 4.3):
        ...         _ = db.add([(0, 0), (length, 0), (0, 3)], outline=True)
        ...         _ = db.add([(0, 0), (length, 0), (length, 1), (0, 1)], outline=True)
        ...     [place.cluster for place in db.explore().places]
        [1, 2, 1, 2, 1, 2, 1, 2]
        """
        from shapedb.analysis.exploration import explore  # SciPy is slow to import.
        from shapedb.analysis.neighbours import Sample

        most, seed = at_least(1, sample, "sample"), at_least(0, seed, "seed")
        wanted = None if clusters is None else at_least(1, clusters, "clusters")
        if most > _LARGEST_SAMPLE:
            raise UsageError(f"sample must be at most {_LARGEST_SAMPLE}, not {most}")
        how, among = Comparison(method=method, upright=upright, mirror=mirror), filter_of(label, where)
        with self._store.reading() as reader:
            drawn = Sample(reader, among, how, self._store.settings.describe, most, seed)
        if not len(drawn):
            reason = "no shape passes --label and --where" if among else "it is empty; add shapes with ingest"
            raise ShapeDBError(f"{self._store.name}: there is nothing to explore: {reason}")
        if wanted and wanted > len(drawn):
            raise UsageError(f"clusters must be at most the {len(drawn)} shapes explored, not {wanted}")
        return explore(drawn, wanted, seed, progress)
