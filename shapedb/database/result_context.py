"""What a result needs in order to be drawn later: a way back to its database, and a small copy of its query."""

import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shapedb.descriptors.describe import source_shape
from shapedb.descriptors.description import Description
from shapedb.display import ResultList, result_list, with_context
from shapedb.errors import ShapeDBError
from shapedb.results import Classification, Hit
from shapedb.shape import Complex, Real, Shape

if TYPE_CHECKING:
    from shapedb.database.connection import Connection
    from shapedb.readers.images.scene import SceneImage

# A program may keep a million results, so each holds little. Outlines of more points than this are simplified, to
# within a share of their extent, and loose points are thinned.
_MOST_POINTS, _TOLERANCE = 2048, 0.001
# The picture of a `find` is kept as a JPEG with at most this many pixels along a side.
_PREVIEW_SIDE = 1000


class DatabaseLink:
    """A way back to a database that does not keep it open."""

    def __init__(self, connection: "Connection") -> None:
        self._connection, self._uid, self._path = weakref.ref(connection), connection.store.uid, connection.store.path

    @contextmanager
    def opened(self) -> Iterator["Connection | None"]:
        """Yield the database, or None if it is gone. A file that was closed is opened for the while, read-only."""
        from shapedb.database.connection import Connection

        connection = self._connection()
        with ExitStack() as stack:
            if connection is None or connection.closed:
                connection = None
                if self._path is not None:
                    with suppress(ShapeDBError):
                        connection = stack.enter_context(closing(Connection(self._path, readonly=True)))
            yield connection if connection and connection.store.uid == self._uid else None


class QuerySketch(NamedTuple):
    """Enough of a query to draw it."""

    name: str
    #: The description of a stored query, or else its outlines in single precision, or else its loose points.
    geometry: Description | list[NDArray[np.complex64]] | Complex
    weights: Real | None = None
    #: The outlines are relative to this point and this length, so that single precision is enough.
    origin: complex = 0
    extent: float = 1

    @classmethod
    def of(cls, query: Shape | Description, name: str) -> "QuerySketch":
        if isinstance(query, Description):
            return cls(name, query)
        if query.loose:
            kept = np.flatnonzero(query.weights) if query.weights is not None else np.arange(len(query.points))
            if len(kept) > _MOST_POINTS:
                kept = np.random.default_rng(0).choice(kept, _MOST_POINTS, replace=False)
            return cls(name, query.points[kept], None if query.weights is None else query.weights[kept])
        origin = complex(query.points[0])
        extent = float(np.abs((query.points - origin).view(np.float64)).max())
        rings = [((ring - origin) * (1 / extent)).astype(np.complex64) for ring in query.outlines]
        return cls(
            name, list(map(_simplified, rings)) if len(query.points) > _MOST_POINTS else rings, None, origin, extent
        )

    def shape(self) -> Shape:
        if isinstance(self.geometry, Description):
            return source_shape(self.geometry).renamed(self.name)
        if isinstance(self.geometry, list):
            rings = (ring.astype(np.complex128) * self.extent + self.origin for ring in self.geometry)
            return Shape(outlines=rings, name=self.name)
        return Shape(self.geometry, weights=self.weights, name=self.name)


def _simplified(ring: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """An outline after Douglas-Peucker simplification."""
    import cv2

    kept = cv2.approxPolyDP(ring.view(np.float32).reshape(-1, 2), _TOLERANCE, closed=True)
    return np.asarray(kept).ravel().view(np.complex64)


class ScenePreview(NamedTuple):
    """A small copy of the picture that `find` searched."""

    name: str
    jpeg: bytes
    #: The left, top, width and height of what it shows, in the source's pixels.
    box: tuple[int, int, int, int]

    @classmethod
    def of(cls, scene: "SceneImage", side: int = _PREVIEW_SIDE) -> "ScenePreview":
        import cv2

        height, width = scene.photograph.shape[:2]
        size = [max(round(each * min(side / max(height, width), 1)), 1) for each in (width, height)]
        small = cv2.resize(scene.photograph, size, interpolation=cv2.INTER_AREA)
        encoded = cv2.imencode(".jpg", cv2.cvtColor(small, cv2.COLOR_RGB2BGR), [cv2.IMWRITE_JPEG_QUALITY, 88])[1]
        return cls(scene.name, encoded.tobytes(), (*scene.corner, width, height))

    def pixels(self) -> Any:
        """The picture as RGB."""
        import cv2

        return np.asarray(cv2.imdecode(np.frombuffer(self.jpeg, np.uint8), cv2.IMREAD_COLOR))[..., ::-1]


class HeldOutQuery(NamedTuple):
    """A shape that an evaluation read from a file, with that file's absolute path and fingerprint."""

    shape: Shape
    path: Path
    content: int | None
    #: What follows the # in the shape's name, or "".
    key: str


class ResultContext(NamedTuple):
    """Where a result came from."""

    database: DatabaseLink
    #: Of a search or a classification.
    query: QuerySketch | None = None
    #: Of a `find`.
    scene: ScenePreview | None = None
    #: Of an evaluation: the held-out queries of its first mistakes, by name.
    held_out: Mapping[str, HeldOutQuery] = {}


def hit_lists(answers: Iterable[list[Hit]], contexts: Iterable[ResultContext]) -> ResultList[ResultList[Hit]]:
    """The hits of each query as lists that draw themselves, given each query's context."""
    lists = (
        result_list([with_context(hit, context) for hit in hits], Hit, context)
        for hits, context in zip(answers, contexts, strict=True)
    )
    return result_list(lists, Hit)


def classifications(answers: Iterable[Classification], contexts: Iterable[ResultContext]) -> ResultList[Classification]:
    """The answers to some queries as a list that draws itself, given each query's context."""
    return result_list(map(with_context, answers, contexts), Classification)
