"""Finding stored shapes in a picture: its curves vote for poses through the index, and its edges check them."""

import cmath
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shapedb.descriptors.geometry import Geometry
from shapedb.descriptors.registry import GEOMETRY
from shapedb.errors import ShapeDBError
from shapedb.index.indexes import Indexes
from shapedb.matching.comparison import degrees
from shapedb.matching.parts.traces import Dashes, Trace, dashes
from shapedb.matching.parts.votes import Poses
from shapedb.matching.parts.windows import Windows
from shapedb.matching.scene.checking import SMALLEST, tried
from shapedb.matching.scene.curves import Curve, chains, most_salient
from shapedb.matching.scene.edges import Edges, Gradient
from shapedb.matching.scene.regions import basins, patches
from shapedb.matching.scene.sighting import Sighting, best_explanation
from shapedb.readers.images.scene import Scene
from shapedb.results import Found
from shapedb.search.voting import Electorate
from shapedb.storage.reader import Filter, Reader

# In pixels: the smoothing for sharp edges, and for those that a texture hides.
_SHARP, _SOFT = 1.2, 2.5
# Curves of each kind are taken this many pixels at a time, the most salient first, until a round finds nothing new.
_ROUND, _FEWEST_ROUNDS = 3500, 2
_NEIGHBOURS = 10
# A curve has this many poses tried, and one more for each so many of its points; the best few are then scored.
_TRIED, _POINTS_A_POSE, _MOST_TRIED, _SCORED = 12, 10, 100, 4
# A pose with edges along less than this share of its outline is not scored.
_HOPELESS = 0.25
# Points for trying a pose: on its curve, and on its shape, where they are also at least this many radii apart.
_CURVE_POINTS, _SHAPE_POINTS, _SHAPE_STEP = 60, 160, 0.09


class _Template(NamedTuple):
    trace: Trace
    sparse: Dashes


def find(indexes: Indexes, scene: Scene, among: Filter, least: float, *, mirror: bool) -> list[Found]:
    """The shapes that appear with a score of at least `least`, the best first."""
    indexes.sync_windows()
    sharp = Gradient.of(scene.pixels, _SHARP)
    ridges = sharp.ridges()
    edges, soft = Edges.of(sharp, ridges), Gradient.of(scene.pixels, _SOFT)
    kinds = (
        (chains(sharp, ridges), sharp),
        (chains(soft, soft.ridges()), soft),
        (basins(sharp), sharp),
        (patches(sharp), sharp),
    )
    rounds = itertools.zip_longest(
        *(most_salient(curves, gradient, _ROUND) for curves, gradient in kinds), fillvalue=[]
    )
    with indexes.store.reading() as reader:
        finder = _Finder(reader, Electorate(indexes, reader, among), edges)
        sightings: list[Sighting] = []
        chosen: list[tuple[float, Sighting]] = []
        for number, batches in enumerate(rounds if len(edges.points) else (), 1):
            for curve in itertools.chain(*batches):
                sightings += (each for each in finder.sightings(curve) if each.score >= least)
            before, chosen = len(chosen), best_explanation(sightings, least, mirror=mirror)
            if number >= _FEWEST_ROUNDS and len(chosen) <= before:
                break
        return [_found(reader, scene, score, sighting) for score, sighting in chosen if mirror or not sighting.mirrored]


class _Finder:
    def __init__(self, reader: Reader, electorate: Electorate, edges: Edges) -> None:
        if electorate.size and not electorate.has_windows:
            raise ShapeDBError(f"{reader.name}: `find` needs stored outlines, and there are only loose points")
        self._reader, self._electorate, self._edges = reader, electorate, edges
        self._templates: dict[int, _Template] = {}
        self._scored: set[tuple[int, ...]] = set()

    def sightings(self, curve: Curve) -> Iterator[Sighting]:
        poses = self._voted(curve.windows(), min(_TRIED + len(curve.points) // _POINTS_A_POSE, _MOST_TRIED))
        self._read({owner // 2 for owner in poses.owners.tolist()})
        along = curve.dashes(_CURVE_POINTS)
        results = [
            (*tried(along, self._templates[owner].sparse, self._edges, turn, move), owner)
            for owner, turn, move in zip(*(field.tolist() for field in poses[:3]), strict=True)
            if owner in self._templates  # The index may be ahead of the snapshot.
        ]
        for share, turn, move, owner in sorted(results, key=lambda result: -result[0])[:_SCORED]:
            if share > _HOPELESS and abs(turn) > SMALLEST and self._is_new(owner, turn, move):
                trace = self._templates[owner].trace
                yield Sighting(owner, trace, self._edges, turn, move, self._electorate.size)

    def _voted(self, windows: Windows, count: int) -> Poses:
        """Which side of a curve is inside is not known, so it is taken both ways."""
        both = Windows.joined([windows, windows.reversed()])
        votes = self._electorate.votes([both, both.mirrored()], _NEIGHBOURS)
        sizes = np.abs(votes.turns)
        poses = votes.taken((sizes > SMALLEST) & (sizes < max(self._edges.nearby.shape))).agreed(1).taken(slice(count))
        # Laying a shape on the picture's mirror image is laying its own mirror image on the picture.
        mirrored = poses.owners % 2 == 1
        turns, moves = (
            np.where(mirrored, poses.turns.conj(), poses.turns),
            np.where(mirrored, -poses.moves.conj(), poses.moves),
        )
        return poses._replace(turns=turns, moves=moves)

    def _read(self, ids: set[int]) -> None:
        for i, blob in self._reader.blobs(GEOMETRY, [i for i in ids if 2 * i not in self._templates]).items():
            trace = Trace.of(Geometry.decode(blob))
            step = max(_SHAPE_STEP, len(trace.points) * trace.step / _SHAPE_POINTS)
            for owner, side in enumerate((trace, trace.mirrored()), 2 * i):
                self._templates[owner] = _Template(side, dashes(side, step, 0.8 * _SHAPE_STEP))

    def _is_new(self, owner: int, turn: complex, move: complex) -> bool:
        """Several curves often lead to one pose."""
        key = (owner, *(round(value / 2) for value in (turn.real, turn.imag, move.real, move.imag)))
        new = key not in self._scored
        self._scored.add(key)
        return new


def _found(reader: Reader, scene: Scene, score: float, sighting: Sighting) -> Found:
    shape_id, mirrored = divmod(sighting.owner, 2)
    row = reader.rows([shape_id])[shape_id]
    points = Geometry.decode(reader.blobs(GEOMETRY, [shape_id])[shape_id]).points
    outline = (-points.conj() if mirrored else points) * sighting.turn * scene.zoom + scene.in_source(sighting.move)
    # An outline runs between pixels, half a pixel outside those that the shape covers.
    (left, right), (top, bottom) = (
        (round(along.min() + 0.5), round(along.max() + 0.5)) for along in (outline.real, -outline.imag)
    )
    return Found(
        id=shape_id,
        name=row.name,
        label=row.label,
        score=score,
        bbox=(left, top, max(right - left, 1), max(bottom - top, 1)),
        angle=degrees(cmath.phase(sighting.turn) + (row.angle if mirrored else -row.angle)),
        scale=abs(sighting.turn) * scene.zoom / row.scale,
        mirrored=bool(mirrored),
    )
