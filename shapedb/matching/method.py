"""The interface of a matching method, and the values that pass through it.

A search calls a method in this order: `probe` describes the query, `shortlists`, `window_queries` and
`uses_directions` say where to find candidates, `distances` ranks those, and `poses` aligns the hits.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.descriptors.description import Description
from shapedb.descriptors.registry import Descriptor
from shapedb.shape import Complex, Integers, Real, Shape, Singles

if TYPE_CHECKING:
    from shapedb.matching.parts.windows import Windows

#: A search for fewer hits does the work of this many, so that the first hit does not depend on k.
LEAST_WANTED = 10


class Space(NamedTuple):
    """A vector space that an index searches by Euclidean distance, and the stored blobs that give its vectors."""

    name: str
    dimensions: int
    descriptor: Descriptor
    #: Turns N blobs of the descriptor into an (N, dimensions) array.
    vectors: Callable[[Sequence[bytes]], Singles]
    #: Whether a blob has a valid length.
    is_valid: Callable[[bytes], bool]
    #: Whether a large index keeps only principal components. Otherwise its distances stay exact.
    compressed: bool = True
    #: These multiply the settings `flat_limit` and `probes` (FAISS's nprobe).
    flat_factor: int = 1
    probe_factor: float = 1
    #: A trained index compares the query with at least this many vectors.
    least_visited: int = 0
    #: Whether its index has a file while it is flat. Otherwise it is built when a search first needs it.
    saved_flat: bool = True
    #: Raise this when the vectors change, so that an index of the old ones is rebuilt.
    version: int = 1


class Invariances(NamedTuple):
    """Which transforms leave a shape the same, beside translation and scale."""

    #: If true, rotation changes a shape: a 6 is not a 9.
    upright: bool
    #: If true, a mirror image is the same shape.
    mirror: bool


ANY_POSE = Invariances(upright=False, mirror=True)


class Probe(NamedTuple):
    """A query that is ready to be compared."""

    description: Description
    #: The query's mirror image, for a method whose descriptor cannot be mirrored.
    mirrored_description: Description | None = None


class Candidates(NamedTuple):
    """The shapes to compare with. The functions fetch what only some comparisons need."""

    #: One for each shape, of the method's descriptor.
    blobs: Sequence[bytes]
    #: Given positions in `blobs`, the PMA angles in radians.
    angles: Callable[[list[int]], Sequence[float]]
    #: Given positions in `blobs`, the encoded geometries.
    geometries: Callable[[list[int]], Sequence[bytes]]
    #: For every shape, the numbers of the landmarks that it lacks.
    missing_landmarks: Callable[[], Sequence[tuple[int, ...]]]

    @classmethod
    def of(cls, described: Sequence[Description], descriptor: Descriptor) -> "Candidates":
        """Candidates from shapes that are in memory."""
        return cls(
            [each.blobs[descriptor.name] for each in described],
            lambda positions: [described[position].angle for position in positions],
            lambda positions: [described[position].geometry for position in positions],
            lambda: [each.missing_landmarks for each in described],
        )

    def all_angles(self) -> Sequence[float]:
        return self.angles(list(range(len(self.blobs))))


class Pairs(NamedTuple):
    """Pair i is probe number `first[i]` and candidate number `second[i]`. `first` is in ascending order."""

    first: Integers
    second: Integers

    def split(self, size: int) -> list["Pairs"]:
        """The pairs in parts of about `size`, keeping those of a probe together."""
        edges = [*np.unique(np.searchsorted(self.first, self.first[::size])).tolist(), len(self.first)]
        return [Pairs(self.first[start:stop], self.second[start:stop]) for start, stop in pairwise(edges)]


class Pose(NamedTuple):
    """The transform that aligns a candidate with the query: mirror it or not, then rotate it, then scale it."""

    #: In radians, counter-clockwise.
    angle: float
    mirrored: bool
    #: The scale, divided by the ratio of the two shapes' RMS radii.
    enlargement: float = 1.0
    #: For a partial match: the candidate's centre, relative to the query's and in its RMS radii; and the share of the
    #: query's outlines that matched.
    part: tuple[complex, float] | None = None


class Shortlist(NamedTuple):
    """A request for candidates: the `size` shapes that are nearest by another method."""

    method: "Method"
    size: int
    #: If true, the order of that method's index is enough. Otherwise that method runs a whole search.
    from_index: bool = True


class LandmarkSet(NamedTuple):
    """Which landmarks a shape has. A landmark method compares only shapes whose sets are equal."""

    points: int
    missing_landmarks: tuple[int, ...]


#: What every shape has for a method that needs no landmarks.
NO_LANDMARKS = LandmarkSet(0, ())


class Method(ABC):
    """A way to compare shapes.

    The defaults suit a method that compares any two whole shapes, and whose distance is never below the distance in
    its `space`. A search then finds the nearest shapes exactly.
    """

    name: str
    #: The stored blob that `distances` compares.
    descriptor: Descriptor
    space: Space
    mirrors_by_default = True
    #: Whether a point set stays a point set even where the order of its points traces a curve.
    keeps_points_unordered = False

    @property
    def spaces(self) -> list[Space]:
        """Every space that it may search."""
        return [self.space]

    @property
    def shortlist_spaces(self) -> list[Space]:
        """The spaces in which to shortlist, if it is too slow to compare all pairs of a sample."""
        return []

    def probe(self, query: Shape | Description, invariances: Invariances, options: DescribeOptions) -> Probe:
        """Prepare a new or a stored shape as a query. Raises InputError if the method cannot use it."""
        return Probe(describe(query, options) if isinstance(query, Shape) else query)

    def load_extra_indexes(self, sync_windows: Callable[[], None]) -> None:  # noqa: B027
        """Called before a search opens its transaction, to load any index that is not among its `spaces`."""

    def require_whole_shapes(self, purpose: str) -> None:  # noqa: B027
        """Raise a UsageError that names `purpose`, unless its distance compares two whole shapes."""

    def shortlists(self, probe: Probe, k: int, most: int, invariances: Invariances, *, exact: bool) -> list[Shortlist]:
        """Where to find candidates for `k` hits, or an empty list to search its own `space`.

        A shortlist has at most `most` shapes, unless `k` is larger. `exact` is the search option of that name.
        """
        return []

    def window_queries(self, probe: Probe, invariances: Invariances) -> "list[Windows]":
        """Windows that vote for more candidates: the probe's, and then its mirror image's if that counts."""
        return []

    def uses_directions(self, probe: Probe) -> bool:
        """Whether the space of `direction_vectors` would find more candidates for this probe."""
        return False

    def is_indexed(self, invariances: Invariances) -> bool:
        """Whether the distance in its `space` is a lower bound of its own, under these invariances."""
        return True

    def first_request(self, k: int) -> int:
        """How many neighbours to ask of the index at first, to end with the nearest `k`."""
        # A compressed index ranks only roughly, so it is asked for several times k.
        return min(3 * k + 10, 2 * k + 100)

    def hit_counts(self, k: int, exact_count: int) -> tuple[int, int]:
        """How many hits it ranks and how many of those are exact, if `k` are wanted and `exact_count` must be exact."""
        return k, k

    def ranking_depth(self, wanted: int, shortlist: int) -> int:
        """How deep an evaluation should rank, given the depth that it wants and the setting `shortlist`."""
        return wanted

    @abstractmethod
    def distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int
    ) -> Real:
        """The distance of each pair, which is infinite if the two cannot be compared.

        The nearest `k` of each probe are exact. The others may be estimates, which are no lower than those.
        """

    def ranking_distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int, depth: int
    ) -> Real:
        """Like `distances`, if only the nearest `depth` of each probe will be kept. The others may be rough."""
        return self.distances(probes, others, pairs, invariances, k)

    @abstractmethod
    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        """For each candidate, the pose that aligns it with the probe."""

    def landmarks(self, shape: Description) -> Complex | None:
        """The corresponding points that it compares, or None if it does not compare landmarks."""
        return None

    def landmark_set(self, shape: Description) -> LandmarkSet | None:
        """Two shapes can be compared if these are equal. None means that it can compare the shape with nothing."""
        return NO_LANDMARKS

    def landmark_sets(self, stored: Iterable[tuple[int, bytes, tuple[int, ...]]]) -> dict[int, LandmarkSet | None]:
        """`landmark_set` by id, from the id, blob and missing landmarks of stored shapes.

        A method that compares any two shapes returns an empty mapping, and does not read `stored`.
        """
        return {}

    def requirement(self, landmark_set: LandmarkSet | None) -> str:
        """A clause for messages, which says what a shape with this set can be compared with."""
        return f"--method {self.name} compares any two shapes"
