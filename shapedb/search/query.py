"""Searching: a shortlist from the index, re-scored from the stored descriptors."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shapedb.index.base import FAST, PM, Index, Space
from shapedb.index.indexes import Indexes
from shapedb.matching.comparison import Candidates, Comparison, Probe, blob_of, distances, poses
from shapedb.results import Hit
from shapedb.search import diffusion
from shapedb.search.ranking import Ranking
from shapedb.shape import Integers
from shapedb.storage import schema
from shapedb.storage.reader import EVERYTHING, Filter, Reader
from shapedb.storage.store import Store

# A filter that lets no more shapes through than this is answered from SQL alone.
_NARROW = 2000
# How many stored shapes are compared at once, which bounds memory.
_AT_ONCE = 4096
# Candidates for a stored shape's links in the diffusion graph, and how many shapes' links are remembered.
_LINK_SHORTLIST, _REMEMBERED = 40, 50_000
# The relative error of a squared distance that an index computes in float32.
_ROUNDING = 4e-6
_NOTHING = Ranking(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Comparison):
    """The keywords that every search takes. See `ShapeDB.search`."""

    diffuse: bool = False
    exact: bool = False


class _Shortlists(NamedTuple):
    """For each probe: its candidates, and a distance that no shape left out is below, if the index is `exact`."""

    ids: Integers
    floors: list[float]
    exact: bool


@dataclass
class Search:
    store: Store
    reader: Reader
    index: Index
    space: Space
    how: SearchOptions
    among: Filter
    links: dict[int, Ranking]

    def __post_init__(self) -> None:
        few = self.reader.ids(self.among, limit=_NARROW + 1) if self.among else None
        self._few = few if few is not None and len(few) <= _NARROW else None
        self._last_read: dict[int, bytes] = {}

    def probes_of(self, ids: Sequence[int]) -> list[Probe]:
        """Stored shapes as queries."""
        described = self.reader.descriptions(ids)
        return [Probe.of(described[i], self.how, self.store.settings.describe) for i in ids]

    def rank(self, probes: Sequence[Probe], k: int) -> list[Ranking]:
        shortlist = self.store.settings.index.shortlist
        if not self.how.diffuse:
            return self._direct(probes, k, shortlist)
        direct = self._direct(probes, max(k, shortlist, diffusion.SEEDS + 1), shortlist)
        return [Ranking.of(*diffusion.diffuse(ranking, self._links_of), k) for ranking in direct]

    def hits(self, probe: Probe, ranking: Ranking) -> list[Hit]:
        ids = ranking.ids.tolist()
        rows = self.reader.rows(ids)
        blobs = self._last_read
        if self.space is not PM or not blobs.keys() >= set(ids):
            blobs = self.reader.blobs(schema.moments if self.space is PM else schema.geometries, ids)
        if not len(ids) == len(rows) <= len(blobs):
            raise self.reader.damage()
        found = poses(probe, [(blobs[i], rows[i].angle) for i in ids], self.how)
        return [
            Hit(
                id=i,
                name=rows[i].name,
                label=rows[i].label,
                metadata=json.loads(rows[i].metadata),
                distance=distance,
                angle=angle,
                scale=probe.description.scale / rows[i].scale,
                mirrored=mirrored,
                method=self.how.method,
            )
            for i, distance, (angle, mirrored) in zip(ids, ranking.distances.tolist(), found, strict=True)
        ]

    def _direct(self, probes: Sequence[Probe], k: int, shortlist: int) -> list[Ranking]:
        how = self.how
        if how.method == "refined" or (how.method == "fast" and (how.upright or not how.mirror) and not how.exact):
            by_vector = replace(how, method="fast", upright=False, mirror=True)
            lists = self._nearest(probes, max(k, shortlist), by_vector, rough=not how.exact)
            return self._score(probes, [ranking.ids for ranking in lists], k, how)
        return self._nearest(probes, k, how, rough=False)

    def _nearest(self, probes: Sequence[Probe], k: int, how: SearchOptions, *, rough: bool) -> list[Ranking]:
        """The nearest by `pm` or `fast`, of which the index's distance is a lower bound.

        The shortlist widens until that bound proves it complete. A compressed index has no bound, so it is
        asked for several times k. With `rough`, the index's own order will do.
        """
        if self._few is not None or (self.space is PM and how.upright):
            return self._scan(probes, k, how)
        rankings = [_NOTHING] * len(probes)
        waiting = list(range(len(probes)))
        count = k if rough and not self.among else k + 6 if self.space is PM else min(5 * k + 10, 2 * k + 100)
        while waiting and count <= self.index.most:
            batch = [probes[place] for place in waiting]
            answers = self._ask_index(batch, count, how)
            if answers is None:
                break
            lists = [ids[ids > 0] for ids in answers.ids]
            if self.space is PM and how.mirror:  # Both images of a query may have found a shape.
                lists = list(map(np.unique, lists))
            if self.among:
                passing = self.reader.passing(np.unique(np.concatenate(lists)).tolist(), self.among)
                lists = [ids[np.isin(ids, passing)] for ids in lists]
            if rough and not self.among and all(len(ids) == k for ids in lists):
                return [Ranking(ids, np.zeros(k)) for ids in lists]
            unproven = []
            for place, ranking, floor in zip(waiting, self._score(batch, lists, k, how), answers.floors, strict=True):
                rankings[place] = ranking
                if len(ranking.ids) < k:
                    done = answers.exact and floor == math.inf
                else:
                    bounded = answers.exact or self.space is PM
                    done = rough or not bounded or floor > ranking.distances[-1]
                if not done:
                    unproven.append(place)
            waiting, count = unproven, count * 4
        if waiting:
            for place, ranking in zip(waiting, self._scan([probes[i] for i in waiting], k, how), strict=True):
                rankings[place] = ranking
        return rankings

    def _ask_index(self, probes: Sequence[Probe], count: int, how: SearchOptions) -> _Shortlists | None:
        vectors = self.space.vectors([blob_of(side, how) for probe in probes for side in probe if side])
        found = self.index.search(vectors, count, exact=how.exact)
        if found is None:
            return None
        floors = []
        for vector, last_id, last in zip(
            vectors, found.ids[:, -1].tolist(), found.squared[:, -1].tolist(), strict=True
        ):
            rounding = _ROUNDING * (2 * math.sqrt(vector @ vector) + math.sqrt(abs(last))) ** 2
            floors.append(math.inf if last_id < 0 else math.sqrt(max(last - rounding, 0)))
        sides = len(vectors) // len(probes)
        floors = [min(floors[start : start + sides]) for start in range(0, len(floors), sides)]
        return _Shortlists(found.ids.reshape(len(probes), -1), floors, found.exact)

    def _scan(self, probes: Sequence[Probe], k: int, how: SearchOptions) -> list[Ranking]:
        best = [_NOTHING] * len(probes)
        for chunk in self.reader.id_chunks(self.among) if self._few is None else [self._few]:
            for start in range(0, len(chunk), _AT_ONCE):
                found = self._score(probes, [np.array(chunk[start : start + _AT_ONCE])] * len(probes), k, how)
                best = [old.joined(new, k) for old, new in zip(best, found, strict=True)]
        return best

    def _score(self, probes: Sequence[Probe], lists: list[Integers], k: int, how: SearchOptions) -> list[Ranking]:
        """Compare each probe with the shapes on its list."""
        listed = np.concatenate(lists)
        wanted = np.unique(listed) if len(probes) > 1 else listed
        if len(probes) > 1 and (len(wanted) > _AT_ONCE or len(listed) > 256 * _AT_ONCE):
            half = len(probes) // 2
            return self._score(probes[:half], lists[:half], k, how) + self._score(probes[half:], lists[half:], k, how)
        ids, blobs = self.space.read(self.reader, wanted.tolist())
        if not blobs:
            return [_NOTHING] * len(probes)
        self._last_read = dict(zip(ids.tolist(), blobs, strict=True))

        def angles() -> list[float]:
            rows = self.reader.rows(ids.tolist())
            return [rows[i].angle for i in ids.tolist()]

        def geometries(places: list[int]) -> list[bytes]:
            found = self.reader.blobs(schema.geometries, ids[places].tolist())
            if len(found) < len(places):
                raise self.reader.damage()
            return [found[i] for i in ids[places].tolist()]

        candidates = Candidates(blobs, angles, geometries)
        if len(probes) == 1:
            return [Ranking.of(ids, distances(probes, candidates, 0 * ids, np.arange(len(ids)), how), k)]
        places = np.full(len(wanted), -1)
        places[np.searchsorted(wanted, ids)] = np.arange(len(ids))
        first = np.repeat(np.arange(len(probes)), [len(one) for one in lists])
        second = places[np.searchsorted(wanted, listed)]
        first, second = first[second >= 0], second[second >= 0]  # The index may be ahead of the snapshot.
        found = distances(probes, candidates, first, second, how)
        edges = np.searchsorted(first, np.arange(len(probes) + 1))
        return [Ranking.of(ids[second[a:b]], found[a:b], k) for a, b in itertools.pairwise(edges)]

    def _links_of(self, ids: list[int]) -> list[Ranking]:
        if missing := [i for i in ids if i not in self.links]:
            rankings = self._direct(self.probes_of(missing), diffusion.LINKS + 2, _LINK_SHORTLIST)
            for i, ranking in zip(missing, rankings, strict=True):
                self.links[i] = Ranking(ranking.ids[ranking.ids != i], ranking.distances[ranking.ids != i])
        return [self.links[i] for i in ids]


@contextmanager
def open_search(indexes: Indexes, how: SearchOptions, among: Filter = EVERYTHING) -> Iterator[Search]:
    """Search one snapshot by a settled method."""
    space = PM if how.method == "pm" else FAST
    with ExitStack() as snapshot:
        reader = snapshot.enter_context(indexes.store.reading())
        if not indexes[space].is_at(head := reader.head()):
            snapshot.close()  # Building an index takes long, and a server minds an idle transaction.
            indexes[space].sync()
            reader = snapshot.enter_context(indexes.store.reading())
            if not indexes[space].is_at(head := reader.head()):
                indexes[space].sync()
        links: dict[int, Ranking] = {}
        if how.diffuse and not among:  # Labels can change without a revision.
            key, (old_key, links) = (head, how), indexes.remembered
            if key != old_key or len(links) > _REMEMBERED:
                indexes.remembered = _, links = key, {}
        yield Search(indexes.store, reader, indexes[space], space, how, among, links)
