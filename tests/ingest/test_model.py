"""Random use of a database, against a plain dictionary."""

import itertools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from figures import blob, xy

from shapedb import Shape, ShapeDB


def outline(token):
    """A shape of its own for each number, whose centroid tells the number."""
    return blob(np.random.default_rng(token), 24) + 100 * token


@dataclass
class Expected:
    label: str | None
    by_hand: bool = False
    id: int | None = None


class World:
    """Files hold tokens. `stored` is the model: what the database should hold for each token."""

    def __init__(self, folder, rng):
        self.folder, self.rng, self.numbers = folder, rng, itertools.count(1)
        self.db, self.files, self.stored, self.used_ids = ShapeDB(folder / "a.db"), {}, {}, set()
        #: The tokens of each file as it was last ingested, and the files that have changed since, and how.
        self.ingested, self.pending = {}, {}
        self.create()

    def pick(self, items):
        items = list(items)
        return items[self.rng.integers(len(items))]

    def new_path(self):
        return self.folder / "in" / self.pick(["oak", "elm", "ash"]) / f"{next(self.numbers)}.json"

    def write(self, path, tokens):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"shapes": [{"outlines": [xy(outline(token)).tolist()]} for token in tokens]}))
        self.files[path] = tokens

    def may(self, path, how):
        """A file that is both moved and edited between two ingests is a new file, so the model avoids that."""
        return self.pending.setdefault(path, how) == how

    def create(self):
        self.write(path := self.new_path(), [next(self.numbers) for _ in range(self.rng.integers(1, 4))])
        self.pending[path] = "edit"

    def edit(self):
        if self.may(path := self.pick(self.files), "edit"):
            tokens = [token for token in self.files[path] if self.rng.uniform() < 0.7]
            self.write(path, self.rng.permutation([*tokens, next(self.numbers)]).tolist())

    def move(self):
        if self.may(path := self.pick(self.files), "move"):
            (target := self.new_path()).parent.mkdir(exist_ok=True)
            self.rename(path, target)

    def swap(self):
        first, second = self.pick(self.files), self.pick(self.files)
        if first != second and self.may(first, "move") and self.may(second, "move"):
            for old, new in ((first, Path(f"{first}.aside")), (second, first), (Path(f"{first}.aside"), second)):
                self.rename(old, new)

    def rename(self, old, new):
        old.rename(new)
        for book in (self.files, self.ingested, self.pending):
            book[new] = book.pop(old)

    def ingest(self):
        assert self.db.ingest(self.folder / "in", label_from="folder", reread=self.rng.uniform() < 0.2).errors == []
        for path, tokens in self.files.items():
            for gone in set(self.ingested.get(path, [])) - set(tokens):
                self.stored.pop(gone, None)
            for token in tokens:
                expected = self.stored.setdefault(token, Expected(None))
                expected.label = expected.label if expected.by_hand else path.parent.name
        self.ingested, self.pending = dict(self.files), {}

    def add(self):
        token = next(self.numbers)
        self.stored[token] = Expected("added", True, self.db.add(Shape(outlines=[outline(token)]), label="added"))
        assert self.stored[token].id not in self.used_ids

    def relabel(self):
        if self.stored:
            expected = self.pick(self.stored.values())
            expected.label, expected.by_hand = self.pick([None, f"mine {next(self.numbers)}"]), True
            assert self.db.relabel(expected.id, expected.label) == 1

    def remove(self):
        if self.stored:
            assert self.db.remove(self.stored.pop(self.pick(self.stored)).id) == 1

    def back_up_and_restore(self):
        self.db.backup(path := self.folder / f"backup-{next(self.numbers)}.db")
        self.db.close()
        with ShapeDB(path, readonly=True) as backup:
            backup.restore_to(self.folder / "a.db", force=True)
        self.reopen()

    def reopen(self):
        self.db.close()
        self.db = ShapeDB(self.folder / "a.db")

    def compare(self):
        records = list(self.db.records())
        found = {round(record.x / 100): record for record in records}
        assert (len(records), found.keys()) == (len(self.stored), self.stored.keys())
        for token, expected in self.stored.items():
            if expected.id is None:
                assert found[token].id not in self.used_ids
                expected.id = found[token].id
            assert (found[token].id, found[token].label) == (expected.id, expected.label)
            self.used_ids.add(expected.id)
        assert {hit.id for hit in self.db.search(outline(0), 999, method="pm")} == {record.id for record in records}


@pytest.mark.parametrize("seed", range(6))
def test_random_use_agrees_with_a_dictionary(tmp_path, seed):
    world = World(tmp_path, np.random.default_rng(seed))
    steps = "create edit edit move swap ingest ingest ingest add relabel relabel remove back_up_and_restore reopen"
    for _ in range(150):
        getattr(world, world.pick(steps.split()))()
        world.compare()
    assert world.db.check().ok and len(world.used_ids) > 25
    world.db.close()
