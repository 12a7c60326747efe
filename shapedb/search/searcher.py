"""One search of a database: candidates come from the indexes, and are ranked by their stored descriptors."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from shapedb.index.indexes import Indexes
from shapedb.matching import direction_vectors
from shapedb.matching.comparison import Comparison, pose_fields
from shapedb.matching.method import ANY_POSE, LEAST_WANTED, LandmarkSet, Method, Probe, Shortlist
from shapedb.results import Hit
from shapedb.search import diffusion
from shapedb.search.blob_cache import BlobCache
from shapedb.search.direction_lookup import nearest_in_any_pose
from shapedb.search.nearest import NeighbourSearch
from shapedb.search.origins import with_origin
from shapedb.search.ranking import Ranking
from shapedb.search.scoring import Scorer
from shapedb.shape import Integers
from shapedb.storage.reader import EVERYTHING, Filter, Reader, measures_of, missing_landmarks_of

# A stored shape's links in the diffusion graph are chosen among this many candidates.
_LINK_SHORTLIST = 30
# The links of at most this many shapes are cached.
_CACHED_LINKS = 50_000
# How many direct matches diffusion starts from. Its graph takes the best of them.
_DIFFUSED = 4 * diffusion.SEEDS
# Hough voting adds at least this many candidates, and at least twice as many as there are hits.
_LEAST_VOTED = 70
# The index of directions adds this many candidates, and two for each exact hit.
_DIRECTION_CANDIDATES = 60


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Comparison):
    """The keywords that every search takes. See `ShapeDB.search`."""

    diffuse: bool = False
    exact: bool = False


@dataclass
class Search:
    """Searches one snapshot of a database with one method. `open_search` makes it.

    `comparison` names the method, which is not `auto`. `among` limits the stored shapes.
    """

    indexes: Indexes
    reader: Reader
    comparison: SearchOptions
    among: Filter
    #: A cache of each stored shape's nearest neighbours, by id, for diffusion.
    links: dict[int, Ranking]

    def __post_init__(self) -> None:
        self.settings = self.indexes.store.settings
        revision, self._cache = self.indexes.blob_cache
        if revision != self.reader.revision:
            self.indexes.blob_cache = _, self._cache = self.reader.revision, BlobCache()
        self._scorer = Scorer(self.reader, self.comparison.matcher, self.comparison.invariances, self._cache)
        self._neighbours = NeighbourSearch(self.indexes, self.reader, self.among, exact=self.comparison.exact)

    def probes_of(self, ids: Sequence[int]) -> list[Probe]:
        """Prepare stored shapes as queries, in the order of `ids`."""
        described = self.reader.descriptions(ids)
        if any(self.comparison.matcher.descriptor.name not in each.blobs for each in described.values()):
            raise self.reader.damage_error()
        return [self.comparison.probe(described[i], self.settings.describe) for i in ids]

    def rank(self, probes: Sequence[Probe], k: int, *, exact_count: int | None = None) -> list[Ranking]:
        """The `k` nearest shapes to each probe.

        If `exact_count` is given, the shapes after that many may have estimated distances, or be left out.
        """
        most = self.settings.index.shortlist
        if not self.comparison.diffuse:
            return self._direct(probes, k, most, min(k, exact_count or k))
        # The graph decides the order, so only the first direct distance need be exact.
        direct = self._direct(probes, max(k, _DIFFUSED), min(most, _DIFFUSED), 1)
        return [Ranking.of(*diffusion.diffuse(ranking, self._links_of), k) for ranking in direct]

    def hits(self, probe: Probe, ranking: Ranking) -> list[Hit]:
        """Turn a probe's ranking into hits, each with its pose, name, label and size."""
        ids, method = ranking.ids.tolist(), self.comparison.matcher
        rows = self.reader.rows(ids)
        if len(rows) < len(ids):
            raise self.reader.damage_error()
        found = (
            method.poses(probe, self._scorer.candidates(ranking.ids, rows), self.comparison.invariances) if ids else []
        )
        hits = (
            Hit(
                id=i,
                name=rows[i].name,
                label=rows[i].label,
                metadata=json.loads(rows[i].metadata),
                distance=distance,
                method=method.name,
                **measures_of(rows[i]),
                **pose_fields(pose, probe.description, rows[i].scale),
            )
            for i, distance, pose in zip(ids, ranking.distances.tolist(), found, strict=True)
        )
        return [with_origin(hit, self.indexes.store.uid, rows[hit.id]) for hit in hits]

    def _direct(self, probes: Sequence[Probe], k: int, most: int, exact_count: int) -> list[Ranking]:
        """The `k` nearest of at most `most` candidates, without diffusion.

        The first `exact_count` have exact distances.
        """
        method, comparison = self.comparison.matcher, self.comparison
        k, exact_count = method.hit_counts(k, exact_count)
        wanted = [method.shortlists(probe, k, most, comparison.invariances, exact=comparison.exact) for probe in probes]
        if not any(wanted):
            return self._neighbours.nearest(self._scorer, probes, k)
        lists = self._candidates(probes, wanted)
        windows = [method.window_queries(probe, comparison.invariances) for probe in probes]
        if any(windows):
            from shapedb.search.voting import HoughVoter

            voter = HoughVoter(self.indexes, self.reader, self.among, exact=comparison.exact)
            voted = (voter.candidates(each, max(_LEAST_VOTED, 2 * k)) for each in windows)
            lists = list(map(np.union1d, lists, voted))
        rankings = self._scorer.score(probes, lists, k, exact_count)
        for position, probe in enumerate(probes):
            if exact_count and method.uses_directions(probe) and self.indexes.needs_directions(self.reader):
                rankings[position] = self._with_direction_matches(probe, rankings[position], k, exact_count)
        return rankings

    def _with_direction_matches(self, probe: Probe, ranking: Ranking, k: int, exact_count: int) -> Ranking:
        """Add to a ranking the shapes that the index of directions finds."""
        poses = direction_vectors.query_vectors(probe.description.geometry, mirror=self.comparison.invariances.mirror)
        count = _DIRECTION_CANDIDATES + 2 * max(exact_count, LEAST_WANTED)
        ids = nearest_in_any_pose(self.indexes, self.reader, self.among, poses, count)
        # They are ranked apart, since they are the ones whose estimates are too high to be looked at among the others.
        [more] = self._scorer.score([probe], [ids[~np.isin(ids, ranking.ids[:exact_count])]], k, count // 2)
        is_new = ~np.isin(ranking.ids, more.ids)
        return Ranking(ranking.ids[is_new], ranking.distances[is_new]).joined(more, k)

    def _candidates(self, probes: Sequence[Probe], wanted: list[list[Shortlist]]) -> list[Integers]:
        """For each probe, the ids on all its shortlists. Probes that want the same shortlist share one search."""
        requests: dict[Shortlist, list[int]] = defaultdict(list)
        for position, shortlists in enumerate(wanted):
            for shortlist in shortlists:
                requests[shortlist].append(position)
        lists: list[list[Integers]] = [[] for _ in probes]
        for (method, size, from_index), positions in requests.items():
            requesting = [probes[position] for position in positions]
            if not from_index:
                found = replace(self, comparison=replace(self.comparison, method=method.name)).rank(requesting, size)
            else:
                scorer = Scorer(self.reader, method, ANY_POSE, self._cache)
                found = self._neighbours.nearest(scorer, requesting, size, approximate=not self.comparison.exact)
            for position, ranking in zip(positions, found, strict=True):
                lists[position].append(ranking.ids)
        return [np.unique(np.concatenate(parts)) if len(parts) > 1 else parts[0] for parts in lists]

    def _links_of(self, ids: list[int]) -> list[Ranking]:
        if missing := [i for i in ids if i not in self.links]:
            rankings = self._direct(self.probes_of(missing), diffusion.LINKS + 2, _LINK_SHORTLIST, 0)
            for i, ranking in zip(missing, rankings, strict=True):
                self.links[i] = Ranking(ranking.ids[ranking.ids != i], ranking.distances[ranking.ids != i])
        return [self.links[i] for i in ids]


@contextmanager
def open_search(
    indexes: Indexes, comparison: SearchOptions, among: Filter = EVERYTHING, probes: Sequence[Probe] | None = None
) -> Iterator[Search]:
    """Open a read transaction, with indexes that are up to date, and yield a `Search` of it.

    `comparison` must be resolved. If the `probes` are given, only the indexes that they need are loaded.
    """
    method, spaces = comparison.matcher, comparison.matcher.spaces
    if comparison.diffuse:
        method.require_whole_shapes("--diffuse")
    method.load_extra_indexes(indexes.sync_windows)
    if probes is not None and len(spaces) > 1:
        lists = (
            each
            for probe in probes
            for each in method.shortlists(probe, 1, 1, comparison.invariances, exact=comparison.exact)
        )
        spaces = list(dict.fromkeys(space for shortlist in lists for space in shortlist.method.spaces))
    with ExitStack() as snapshot:
        reader = snapshot.enter_context(indexes.store.reading())
        if any(map(method.uses_directions, probes or [])) and indexes.needs_directions(reader):
            spaces = [*spaces, direction_vectors.SPACE]
        if behind := [indexes[space] for space in spaces if not indexes[space].is_at(reader.revision)]:
            snapshot.close()  # Building an index takes long, and a server may end an idle transaction.
            for index in behind:
                index.sync()
            reader = snapshot.enter_context(indexes.store.reading())
        links: dict[int, Ranking] = {}
        # Labels and metadata can change without a new revision. Filters and landmark sets depend on them.
        if comparison.diffuse and not among:
            key = reader.revision, comparison, stored_landmark_sets(reader, method, among)
            old_key, links = indexes.search_cache
            if key != old_key or len(links) > _CACHED_LINKS:
                indexes.search_cache = _, links = key, {}
        yield Search(indexes, reader, comparison, among, links)


def stored_landmark_sets(reader: Reader, method: Method, among: Filter) -> dict[int, LandmarkSet | None]:
    """The landmark set of each shape that passes a filter, by id. It is empty if the method compares any two shapes."""

    def stored() -> Iterator[tuple[int, bytes, tuple[int, ...]]]:
        for ids in reader.id_chunks(among):
            rows = reader.rows(ids)
            for shape_id, blob in reader.blobs(method.descriptor, ids).items():
                yield shape_id, blob, missing_landmarks_of(rows[shape_id])

    return method.landmark_sets(stored())
