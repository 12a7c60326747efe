"""Which rows of a long table are one shape, in whatever order the rows come."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from shapedb.errors import InputError
from shapedb.readers.tables import names as naming
from shapedb.readers.tables.cells import is_missing, is_number
from shapedb.readers.tables.columns import counts, in_runs, repeats

_FEWEST_POINTS = 3
# Columns are compared in pairs, so only this many that could be an id are looked at.
_MOST_CANDIDATES = 12


class Specimens:
    """The id of each row, from the columns that are `spare`: those but for the coordinates.

    Attributes:
        keys: The columns that together name a row's shape. None are needed if the table is one shape.
        point: The column that numbers the points within a shape.
    """

    def __init__(
        self, header: Sequence[str], columns: Sequence[Sequence[str]], spare: Collection[int], label: int | None
    ) -> None:
        self._header, self._columns, self._label = header, columns, label
        self._names = [naming.words(name) for name in header]
        self._spare = [i for i in spare if i != label]
        self.point = next((i for i in self._spare if naming.POINT.fullmatch(self._names[i])), None)
        self.keys: list[int] = []
        self.warnings: list[str] = []

    def guess_keys(self) -> None:
        varied = [i for i in self._spare if 1 < self._distinct(i) < len(self._columns[i]) and self._may_be_id(i)]
        candidates = self._without_point_numbers(sorted(varied, key=self._rank, reverse=True)[:_MOST_CANDIDATES])
        named = [i for i in candidates if self._rank(i)]
        self.keys = self._by_name(named) if named else self._by_content(candidates)
        if self.keys and self._label is not None and self._splits(self._label):
            self._mind_labels(self._label)
        if self.keys and self.point is not None:
            self._mind_repeated_points(candidates, self.point)
        elif named and self.keys:
            self._mind_finer_columns([i for i in candidates if i not in named])
        if not self.keys and self._label is not None and repeats(self._columns[self._label]):
            self.keys = [self._label]
        if not self.keys:
            self.keys = [i for i in self._spare if naming.ID.fullmatch(self._names[i]) and self._distinct(i) == 1][:1]

    def labels_name_points(self) -> bool:
        """Whether each shape has the same labels, one on each point, as "nose" and "tail"."""
        label = self._label
        if label is None or not self.keys or label in self.keys:
            return False
        return self._crossed(*self.keys, label) and self._smallest(*self.keys) >= _FEWEST_POINTS

    def _mind_labels(self, label: int) -> None:
        """One id has several labels."""
        if self._smallest(*self.keys, label) >= _FEWEST_POINTS:  # The ids start again in each class.
            self.keys.insert(0, label)
            self.warnings.append("Rows of one id have different labels, so each label is a shape; see --id-column.")
        elif len(self.keys) == 1 and self.point is None and counts(self._columns[self.keys[0]]):
            self.point = self.keys.pop()
            if self._crossed(label, self.point):  # As well, the labels may name the landmarks of each id.
                self._guessed(label)

    def _mind_repeated_points(self, candidates: list[int], point: int) -> None:
        """Where a specimen has each point twice, some column tells its views or replicates apart."""
        if self._crossed(*self.keys, point):
            return
        for other in candidates:
            if self._crossed(*self.keys, other, point) and self._smallest(*self.keys, other) >= _FEWEST_POINTS:
                self.keys.append(other)
                self._guessed(other)
                return

    def _mind_finer_columns(self, unnamed: list[int]) -> None:
        """A name such as "group" or "site_id" may stand for many specimens, which a column of any name lists."""
        key = self.keys[0]
        finer = [i for i in unnamed if self._splits(i) and not naming.KIND.fullmatch(self._names[i])]
        nested = [i for i in finer if self._distinct(*self.keys, i) == self._distinct(i)]
        if nested and self._names[key] != "id" and "specimen" not in self._names[key]:
            self.keys = [max(nested, key=self._distinct)]
            self._guessed(self.keys[0])
        elif others := nested or [i for i in finer if self._in_runs_together(key, i)]:
            self._passed_over(others[0])
        elif self._names[key] == "id" and counts(self._columns[key]):
            self.warnings.append("The column 'id' was taken for shapes, but may number their points; see --id-column.")

    def groups(self, count: int, *, guessing: bool) -> dict[str, list[int]]:
        """The rows of each shape, in the order of their points' numbers."""
        groups = defaultdict(list)
        for row in range(count):
            groups["/".join(self._columns[i][row] for i in self.keys)].append(row)
        if self.point is None:
            return groups
        numbers = self._columns[self.point]
        if guessing:
            groups = defaultdict(list, (pair for key, rows in groups.items() for pair in self._rounds(key, rows)))
        for rows in groups.values():
            own = [numbers[row] for row in rows]
            if not repeats(own) and all(number.isdecimal() and len(number) < 12 for number in own):
                rows.sort(key=lambda row: int(numbers[row]))
        return groups

    def _rounds(self, key: str, rows: list[int]) -> list[tuple[str, list[int]]]:
        """Rows whose point numbers all come round again are several shapes."""
        assert self.point is not None
        seen: Counter[str] = Counter()
        rounds = defaultdict(list)
        for row in rows:
            seen[number := self._columns[self.point][row]] += 1
            rounds[seen[number]].append(row)
        if len(rounds) == 1 or min(map(len, rounds.values())) < _FEWEST_POINTS or not all(map(str.isdecimal, seen)):
            return [(key, rows)]
        self.warnings.append("The points' numbers start again, so each round is a shape; --id-column overrules that.")
        return [(f"{key}/{turn}".lstrip("/"), own) for turn, own in rounds.items()]

    def _rank(self, place: int) -> int:
        """How surely a column's name says that it is the specimen. A bare "id" may also number landmarks."""
        name = self._names[place]
        if name in ("id", "name"):
            return 1
        return 2 * any(bool(pattern.fullmatch(name)) for pattern in (naming.ID, naming.FILE, naming.LIKELY_ID))

    def _may_be_id(self, place: int) -> bool:
        name, column = self._names[place], self._columns[place]
        if naming.POINT.fullmatch(name):
            return False
        if naming.ID.fullmatch(name):
            return True
        if self._rank(place):
            return 2 * self._distinct(place) <= len(column)
        if any(is_missing(cell) or (is_number(cell) and "." in cell) for cell in set(column)):
            return False
        if naming.is_measure(name) or naming.KIND.fullmatch(name):
            return in_runs(column)
        return counts(column) or self._smallest(place) >= 2

    def _without_point_numbers(self, varied: list[int]) -> list[int]:
        """Of two columns that cross, as specimens and landmarks do, the one that numbers the points is dropped."""
        kept = list(varied)
        for pair in itertools.combinations(varied, 2):
            if not (set(pair) <= set(kept) and self._crossed(*pair)):
                continue
            if self.point is not None and any(self._crossed(i, self.point) for i in pair):
                loser = min(pair, key=lambda i: (self._crossed(i, self.point or 0), self._rank(i)))
            else:
                loser, winner = sorted(pair, key=self._standing)
                if not self._plainly_wins(winner, loser):
                    self._guessed(winner)
                self.point = loser if self.point is None else self.point
            kept.remove(loser)
        return [i for i in kept if self._rank(i) or self._holds_shapes(i)]

    def _holds_shapes(self, place: int) -> bool:
        if self.point is not None and self._crossed(place, self.point):
            return True
        return self._smallest(place) >= _FEWEST_POINTS and not counts(self._columns[place])

    def _standing(self, place: int) -> tuple[bool, bool, bool, bool, int]:
        """A telling name counts most, then an id in words, then rows that stand together."""
        worded, rank = self._is_worded(place), self._rank(place)
        return rank == 2, worded and self._names[place] == "id", in_runs(self._columns[place]), worded, rank

    def _plainly_wins(self, winner: int, loser: int) -> bool:
        if self._standing(winner)[:2] != self._standing(loser)[:2]:
            return True
        usual = self._rank(winner) > self._rank(loser) or bool(naming.INDEX.fullmatch(self._names[loser]))
        return usual and in_runs(self._columns[winner]) and self._is_worded(winner) >= self._is_worded(loser)

    def _is_worded(self, place: int) -> bool:
        return not all(map(str.isdecimal, self._columns[place]))

    def _by_name(self, named: list[int]) -> list[int]:
        sure = [i for i in named if naming.ID.fullmatch(self._names[i]) and not self._names[i].endswith("name")]
        best = max(sure or named, key=lambda i: (self._distinct(i), bool(naming.ID.fullmatch(self._names[i])), -i))
        keys = [best]
        for other in named:
            if self._distinct(*keys, other) == self._distinct(*keys):
                continue
            if naming.FILE.fullmatch(self._names[other]) or naming.FILE.fullmatch(self._names[best]):
                keys.insert(0 if naming.FILE.fullmatch(self._names[other]) else len(keys), other)
            elif self.point is None:
                self._passed_over(other)
        return keys

    def _by_content(self, candidates: list[int]) -> list[int]:
        if self._label is not None:
            candidates = [i for i in candidates if self._distinct(i, self._label) > self._distinct(self._label)]
        if not candidates:
            return []
        if self.point is not None and (confirmed := [i for i in candidates if self._crossed(i, self.point)]):
            return [min(confirmed, key=self._distinct)]
        if self.point is not None and self._crossed(self.point, *[] if self._label is None else [self._label]):
            return []  # No point comes twice, so the other columns say what kind of point each is.
        best = max(candidates, key=lambda i: (in_runs(self._columns[i]), self._distinct(i)))
        column, name = self._columns[best], self._names[best]
        if self._label is None and in_runs(column):
            if name and is_number(column[0]):
                raise InputError(
                    f"the column {self._header[best]!r} may tell shapes apart; name it with --id-column, or remove it"
                )
            return [best]
        nested = self._label is not None and self._distinct(best, self._label) == self._distinct(best)
        if (
            nested
            or len(set(Counter(column).values())) == 1
            or (self._label is not None and self._in_runs_together(best, self._label))
        ):
            if not nested or is_number(column[0]):
                self._guessed(best)
            return [best]
        self._passed_over(best)
        return []

    def _in_runs_together(self, first: int, second: int) -> bool:
        return in_runs([f"{a}/{b}" for a, b in zip(self._columns[first], self._columns[second], strict=True)])

    def _splits(self, place: int) -> bool:
        return all(self._columns[place]) and self._distinct(*self.keys, place) > self._distinct(*self.keys)

    def _sizes(self, *places: int) -> Counter[tuple[str, ...]]:
        return Counter(zip(*(self._columns[place] for place in places), strict=True))

    def _distinct(self, *places: int) -> int:
        return len(self._sizes(*places)) if len(places) > 1 else len(set(self._columns[places[0]]))

    def _smallest(self, *places: int) -> int:
        return min(self._sizes(*places).values())

    def _crossed(self, *places: int) -> bool:
        """Whether the columns together tell every row from every other."""
        return self._distinct(*places) == len(self._columns[0])

    def _title(self, place: int) -> str:
        return repr(self._header[place][:40] or str(place + 1))

    def _guessed(self, place: int) -> None:
        self.warnings.append(f"The column {self._title(place)} was taken to tell shapes apart; --id-column decides.")

    def _passed_over(self, place: int) -> None:
        self.warnings.append(f"The column {self._title(place)} may tell shapes apart; if so, give it as --id-column.")
