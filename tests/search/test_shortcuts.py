"""Caches, early stops, threads and the index of directions must not change what a search finds."""

import numpy as np
import pytest
import shapely
from figures import blob

from shapedb import Shape, ShapeDB, compare
from shapedb.config import DescribeOptions
from shapedb.descriptors.describe import describe
from shapedb.matching import direction_vectors, height_cache
from shapedb.pictures.samples import rings_of
from shapedb.search import blob_cache


def found(hits):
    return [(hit.id, pytest.approx(hit.distance, abs=1e-9), hit.angle) for hit in hits]


def strokes(rng):
    """A glyph of eight straight strokes, most of them along the axes."""
    starts = rng.uniform(-1, 1, (8, 2))
    angles = rng.choice([0, np.pi / 2, 0, np.pi / 2, 1], 8)
    reach = rng.uniform(0.5, 1, (8, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    figure = shapely.MultiLineString(list(zip(starts - reach, starts + reach, strict=True))).buffer(0.06, quad_segs=1)
    return Shape(outlines=[ring for part in shapely.get_parts(figure) for ring in rings_of(part)])


def test_the_hits_are_the_nearest_of_all_pairs_alone_and_in_a_batch_with_copies(db, rng):
    shapes = [Shape(outlines=[blob(rng)]) for _ in range(150)]
    db.add_many(shapes)
    all_pairs = db.distances()
    batch = db.search_many([shape for shape in shapes[:20] for _ in range(2)], 5)
    for row, shape, first, second in zip(all_pairs, shapes, batch[::2], batch[1::2], strict=False):
        assert [hit.distance for hit in first] == pytest.approx(np.sort(row)[:5], abs=1e-9)
        assert found(first) == found(second) == found(db.search(shape, 5))


@pytest.mark.parametrize("method", ["pm", "fast", "refined", "partial"])
def test_a_huge_k_gives_every_shape(db, rng, method):
    shapes = [Shape(outlines=[blob(rng)]) for _ in range(12)]
    db.add_many(shapes)
    assert found(db.search(shapes[0], 10**30, method=method)) == found(db.search(shapes[0], 12, method=method))


def test_full_caches_give_the_same_hits(db, rng, monkeypatch):
    db.add_many([Shape(outlines=[blob(rng)]) for _ in range(60)], labels=[i % 3 for i in range(60)])
    cases = [(Shape(outlines=[blob(rng)]), {"label": i % 3, "upright": i % 2 == 0}) for i in range(12)]
    expected = [found(db.search(query, **options)) for query, options in cases]
    monkeypatch.setattr(blob_cache, "_MOST_BYTES", 40_000)
    monkeypatch.setattr(height_cache, "_CAPACITY", 30)
    monkeypatch.setattr(height_cache.HEIGHTS, "_table", height_cache.HeightTable(0))
    db.remove(db.add(cases[0][0]))
    assert [found(db.search(query, **options)) for query, options in cases] == expected


def test_a_search_sees_what_another_connection_removed_and_restored(tmp_path, rng):
    shapes = [Shape(outlines=[blob(rng)]) for _ in range(5)]
    with ShapeDB(tmp_path / "a.db") as reader, ShapeDB(tmp_path / "a.db") as writer:
        writer.add_many(shapes)
        assert reader.search(shapes[2])[0].id == 3
        writer.remove(3)
        assert 3 not in [hit.id for hit in reader.search(shapes[2])]
        writer.undo()
        assert reader.search(shapes[2])[0].id == 3


@pytest.mark.parametrize("mirrored", [False, True])
def test_one_of_a_query_s_direction_vectors_is_the_stored_one(rng, mirrored):
    for shape in (strokes(rng) for _ in range(5)):
        # A slight shear changes the PMA angle, so that the two geometries are not stored alike.
        moved = shape.mapped(lambda z: (z.conj() if mirrored else z) * np.exp(2j) + 0.003 * z.real)
        stored, query = (describe(each, DescribeOptions()).geometry for each in (shape, moved))
        own = direction_vectors.SPACE.vectors([stored])
        with_mirror, without = (
            np.linalg.norm(direction_vectors.query_vectors(query, mirror=mirror) - own, axis=1).min()
            for mirror in (True, False)
        )
        assert with_mirror < 0.1 and (without > 0.3) == mirrored


def test_a_large_collection_of_intricate_shapes_is_searched_by_directions_too(tmp_path, rng):
    glyphs, queries = [strokes(rng) for _ in range(1010)], [strokes(rng) for _ in range(6)]
    # With a shortlist this short, the other indexes miss most of the nearest.
    with ShapeDB(tmp_path / "a.db", {"index": {"flat_limit": 1000, "shortlist": 3}}) as db:
        db.add_many(glyphs[:1000], labels=[i % 2 for i in range(1000)])
        before = [db.search(query, 3) for query in queries]
        assert not list(tmp_path.glob("*.directions.faiss"))
        db.add_many(glyphs[1000:])
        assert list(tmp_path.glob("*.directions.faiss"))
        after = [db.search(query, 3) for query in queries]
        assert {hit.label for hit in db.search(queries[0], label=1)} == {"1"}
        assert db.check().problems == []
    assert sum(new[2].distance < old[2].distance for old, new in zip(before, after, strict=True)) >= 4
    for query, hits in zip(queries, after, strict=True):
        assert len({hit.id for hit in hits}) == 3
        assert hits[0].distance == pytest.approx(compare(query, glyphs[hits[0].id - 1]).distance, abs=1e-6)
