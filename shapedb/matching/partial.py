"""The `partial` method, for damaged or partly hidden shapes. It matches segments of the outlines.

    d = min(refined, NO_EVIDENCE exp(-DECAY (evidence + BONUS max(evidence - SAME, 0))))

`evidence` is the log-likelihood ratio that `parts.evidence` gives the matched segments. A damaged query is far from
every whole shape, so its segments decide. An undamaged query keeps the distance of `refined`.
"""

import cmath
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from shapedb.config import DescribeOptions
from shapedb.descriptors.description import Description
from shapedb.descriptors.stored_geometry import Geometry
from shapedb.errors import InputError, UsageError
from shapedb.matching.method import LEAST_WANTED, Candidates, Invariances, Pairs, Pose, Probe, Shortlist
from shapedb.matching.parts.contours import Contours
from shapedb.matching.parts.matcher import Fits, PartialMatcher
from shapedb.matching.parts.template import Template, template_of
from shapedb.matching.parts.windows import Windows
from shapedb.matching.refined import METHOD as REFINED
from shapedb.matching.refined import Refined
from shapedb.matching.selection import among_nearest
from shapedb.shape import Real, Shape
from shapedb.support.cores import map_in_threads

# These map evidence to the scale of `refined`, whose distance between unlike shapes is about 0.25.
_NO_EVIDENCE, _DECAY = 0.3, 0.42
# Segments that are merely similar seldom give more evidence than _SAME. More means that they are identical, which must
# outweigh a similar whole: half of an apple also resembles a half circle.
_SAME, _BONUS = 1.35, 2.0
# For each hit, this many of all the candidates' poses get coarse ICP. With 20, some true wholes are missed.
_POSES_PER_HIT = 30


class Partial(Refined):
    name = "partial"

    def load_extra_indexes(self, sync_windows: Callable[[], None]) -> None:
        sync_windows()

    def require_whole_shapes(self, purpose: str) -> None:
        raise UsageError(f"{purpose} needs whole shapes, so it cannot be used with --method {self.name}")

    def hit_counts(self, k: int, exact_count: int) -> tuple[int, int]:
        # Every candidate is costly, so none is taken only to be estimated.
        return exact_count, exact_count

    def probe(self, query: Shape | Description, invariances: Invariances, options: DescribeOptions) -> Probe:
        probe = super().probe(query, invariances, options)
        if not len(Contours.of(Geometry.decode(probe.description.geometry)).points):
            name = f"{query.name}: " if isinstance(query, Shape) and query.name else ""
            raise InputError(
                f"{name}`partial` needs outlines or strokes, not loose points; for points in order give --outline"
            )
        return probe

    def shortlists(self, probe: Probe, k: int, most: int, invariances: Invariances, *, exact: bool) -> list[Shortlist]:
        return [Shortlist(REFINED, max(k, LEAST_WANTED), from_index=False)]

    def window_queries(self, probe: Probe, invariances: Invariances) -> list[Windows]:
        return _matcher(probe, invariances).windows

    def uses_directions(self, probe: Probe) -> bool:
        return False  # Its shortlist by `refined` has used them.

    def ranking_distances(
        self, probes: Sequence[Probe], others: Candidates, pairs: Pairs, invariances: Invariances, k: int, depth: int
    ) -> Real:
        found = REFINED.ranking_distances(probes, others, pairs, invariances, max(k, 1), depth)

        def match_segments(position: int, probe: Probe) -> None:
            if len(mine := np.flatnonzero(pairs.first == position)):
                candidates = pairs.second[mine].tolist()
                angles = np.array(others.angles(candidates)) if invariances.upright else np.zeros(len(mine))
                shapes = list(map(template_of, others.geometries(candidates)))
                found[mine] = _least_distances(_matcher(probe, invariances), shapes, angles, found[mine], k)

        list(map_in_threads(lambda numbered: match_segments(*numbered), enumerate(probes)))
        return found

    def poses(self, probe: Probe, others: Candidates, invariances: Invariances) -> list[Pose]:
        matcher, found = _matcher(probe, invariances), REFINED.poses(probe, others, invariances)
        shapes = list(map(template_of, others.geometries(list(range(len(found))))))
        angles = np.array(others.all_angles())
        starts = matcher.coarse_fits(shapes, angles, _POSES_PER_HIT * len(shapes)).joined(
            _fits_of(found, shapes, angles)
        )
        # Loose points have no segments, so they have no fit, and keep the pose of the whole.
        fits = matcher.fine_fits(shapes, starts).winners()
        for number, mirrored, linear, translation, _ in zip(*(field.tolist() for field in fits), strict=True):
            coverage = matcher.coverage(shapes[number], linear, translation, mirrored)
            found[number] = _pose(linear * cmath.exp(-1j * angles[number]), translation, mirrored, coverage)
        return found


METHOD = Partial()


def _fits_of(wholes: list[Pose], shapes: list[Template], angles: Real) -> Fits:
    """Convert the poses of whole shapes to fits. A fit reflects the query, whereas a pose reflects the stored shape."""
    mirrored, zeros = np.array([each.mirrored for each in wholes], bool), np.zeros(len(wholes))
    linears = np.array([cmath.rect(each.enlargement, -each.angle if each.mirrored else each.angle) for each in wholes])
    fits = Fits(np.arange(len(wholes)), mirrored, linears * np.exp(1j * angles), zeros.astype(np.complex128), zeros)
    return fits.subset(np.flatnonzero([len(each.contours.points) for each in shapes]))


def _pose(linear: complex, translation: complex, mirrored: bool, coverage: float) -> Pose:
    """Convert a fit to a pose."""
    if mirrored:
        linear, translation = linear.conjugate(), -translation.conjugate()
    return Pose(cmath.phase(linear), mirrored, abs(linear), (translation, coverage))


def _matcher(probe: Probe, invariances: Invariances) -> PartialMatcher:
    return _cached_matcher(probe.description.geometry, probe.description.angle, invariances)


@lru_cache(maxsize=16)
def _cached_matcher(geometry: bytes, angle: float, invariances: Invariances) -> PartialMatcher:
    return PartialMatcher(Contours.of(Geometry.decode(geometry)).scaled_and_rotated(cmath.exp(1j * angle)), invariances)


def _distances(fits: Fits, count: int) -> Real:
    """For each of `count` shapes, the distance of its best fit, which is infinite if it has none."""
    found = np.full(count, np.inf)
    exponents = -_DECAY * (fits.evidence + _BONUS * np.maximum(fits.evidence - _SAME, 0))
    np.minimum.at(found, fits.shapes, _NO_EVIDENCE * np.exp(exponents))
    return found


def _least_distances(matcher: PartialMatcher, shapes: list[Template], angles: Real, wholes: Real, k: int) -> Real:
    """For each shape, the lesser of its distance as a whole and by segments. Only the likeliest are fitted finely."""
    wanted, count = max(k, LEAST_WANTED), len(shapes)
    coarse = matcher.coarse_fits(shapes, angles, _POSES_PER_HIT * wanted)
    found, finished, one_probe = wholes, np.zeros(count, bool), np.zeros(count, np.int64)
    due = among_nearest(_distances(coarse, count), one_probe, 2 * wanted + 10)
    while due.any():
        fine = matcher.fine_fits(shapes, coarse.subset(due[coarse.shapes]))
        found = np.minimum(found, _distances(fine.winners(), count))
        finished |= due
        due = among_nearest(found, one_probe, max(k, 1)) & ~finished
    return found
