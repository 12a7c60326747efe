"""Results draw themselves and convert to data frames, and are still the plain values that they were."""

import base64
import copy
import gc
import io
import json
import pickle
import re
import sys
import weakref
from dataclasses import asdict
from xml.etree import ElementTree

import numpy as np
import pytest
from figures import FLAG, blob, mask, save_outline
from PIL import Image

import shapedb
from shapedb import ResultList, Shape, ShapeDB, ShapeDBError, UsageError
from shapedb.database import connection_of
from shapedb.pictures import exploration

MARKUP = '<script>"$x$'
FAST = {"method": "fast"}


def pictures(value):
    """The numbers of drawings and of photographs in a value's HTML, or in a page. Each must decode."""
    html = value if isinstance(value, str) else value._repr_html_()
    assert "<script" not in html
    drawings, photographs = (re.findall(f'data:image/{kind};base64,([^"]*)', html) for kind in (r"svg\+xml", "jpeg"))
    for drawing in drawings:
        assert len(ElementTree.fromstring(base64.b64decode(drawing)))
    for photograph in photographs:
        Image.open(io.BytesIO(base64.b64decode(photograph))).load()
    return len(drawings), len(photographs)


@pytest.mark.oldest
def test_hits_are_a_list_that_draws_itself(stocked, samples):
    with ShapeDB(stocked) as db:
        hits = db.search(samples / "key/key-1.png", 40, **FAST)
        plain = list(hits)
        assert isinstance(hits, list) and hits == plain and hits[1:3] == plain[1:3] and hits + plain == plain * 2
        assert pickle.loads(pickle.dumps(hits)) == copy.deepcopy(hits) == copy.copy(hits) == plain
        assert json.loads(json.dumps(hits, default=asdict)) == [vars(hit) for hit in hits]
        assert len(repr(hits)) < 1000 and "30 more" in repr(hits)
        assert (pictures(hits), pictures(hits[:3]), pictures(hits[0])) == ((25, 24), (4, 3), (2, 1))
        assert len(hits._repr_html_()) < 400_000 and "first 24 of 40" in hits._repr_html_()
        frame, none = hits.to_frame(), db.search(FLAG, max_distance=0, **FAST)
        assert frame["distance"].tolist() == [hit.distance for hit in hits] and set(frame["query"]) == {"key-1.png"}
        assert list(none.to_frame()) == list(frame) and pictures(none) == (1, 0)
        many = db.search_many([FLAG, hits[0]], 2, **FAST)
        assert many.to_frame()["query_number"].tolist() == [0, 0, 1, 1] and pictures(many) == (6, 4)
        assert len(many.plot().axes) == 6 and hits[:1].plot()._repr_png_().startswith(b"\x89PNG")
        db.remove(hits[0].id)
        assert pictures(hits[:3]) == (3, 2)
    assert pictures(hits[:3]) == (3, 2) and sorted(stocked.parent.glob("*-wal")) == []
    assert pictures(pickle.loads(pickle.dumps(hits))) == (0, 0)
    stocked.unlink()
    with ShapeDB(stocked) as other:
        other.add_many([FLAG] * 40)
    assert pictures(hits[:3]) == (1, 0)  # The ids of another database mean other shapes.
    with pytest.raises(UsageError, match="can no longer be read"):
        hits.plot()


def test_every_result_escapes_its_text_and_makes_a_frame(tmp_path, rng):
    db = ShapeDB(tmp_path / "a.db")
    outlines = [FLAG, FLAG * 2j, *(blob(rng) for _ in range(6))]
    db.add_many(
        Shape(outlines=[each], name=MARKUP * 999, label=MARKUP + "ab"[n % 2]) for n, each in enumerate(outlines)
    )
    query = Shape(rng.normal(size=(9000, 2)), weights=rng.uniform(size=9000), name=MARKUP)
    unlinked = {
        1: db.classify(query, max_distance=0, **FAST),
        2: db.evaluate(**FAST),
        8: db.explore(**FAST),
    }
    finds = db.find(mask(), label=MARKUP + "a")
    linked = [(len(finds), finds), (2, db.duplicates()), (8, ResultList(db.records())), (9000, query)]
    for rows, value in [*unlinked.items(), *linked, (1, shapedb.read(query)), (1, db.search(query, 1))]:
        assert sum(pictures(value)) > 0 and "&lt;script" in value._repr_html_() and len(value._repr_html_()) < 200_000
        assert len(value.to_frame()) == rows > 0 and len(repr(value)) < 1000
    assert list(unlinked[2].to_frame("thresholds")["max_distance"]) == [c.max_distance for c in unlinked[2].thresholds]
    for value in unlinked.values():
        assert pickle.loads(pickle.dumps(value)) == value and "_context" not in vars(value)
        assert "<table" in pickle.loads(pickle.dumps(value))._repr_html_()
    connection = weakref.ref(connection_of(db))
    db.close()
    del db, linked, value
    gc.collect()
    assert connection() is None and pictures(unlinked[1]) == (2, 0) and len(finds.plot().axes) == 1


def test_a_frame_says_how_to_get_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ShapeDBError, match=r"pandas.*\[notebook\]"):
        Shape(FLAG).to_frame()


def test_reports_show_photographs_while_they_are_unchanged(db, tmp_path, rng, monkeypatch):
    for number in range(8):
        save_outline(tmp_path / f"in/{'abcd'[number % 4]}/{number}.png", blob(rng))
    held_out = save_outline(tmp_path / "new/absent/#1.png", FLAG)
    db.ingest(tmp_path / "in", label_from="folder")
    evaluation, explored = db.evaluate([held_out, tmp_path / "in/a/0.png"], **FAST), db.explore(**FAST)

    def report(result):
        result.save_report(tmp_path / "r.html")
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    assert (pictures(report(evaluation)), pictures(report(explored))) == ((0, 2), (0, 8))
    save_outline(held_out, np.conj(FLAG))
    assert pictures(report(evaluation)) == (0, 1) and report(evaluation).count("<svg") == 1
    monkeypatch.setattr(exploration, "_MOST_PHOTOGRAPHS", 3)
    monkeypatch.setattr(exploration, "_MOST_GROUPS", 1)
    page = report(explored)
    links = set(re.findall(r'href="#([^"]*)"', page))
    assert pictures(page) == (0, 3) and "class-0" in links and links <= set(re.findall(r' id="([^"]*)"', page))
    (tmp_path / "r.html").write_text("mine")
    with pytest.raises(UsageError, match="--force"):
        report(explored)
    db.remove(1)
    with pytest.raises(UsageError, match="shape 1 has been removed"):
        explored.save_report(tmp_path / "r.html", force=True)


def test_show_draws_a_folder_and_refuses_a_missing_file(samples):
    assert len(shapedb.show(samples / "key", limit=2).axes) == 2
    with pytest.raises(shapedb.InputError, match="no such file"):
        shapedb.show(samples / "absent.png")
