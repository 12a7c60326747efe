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
        varied = sorted(varied, key=self._rank, reverse=True)[:_MOST_CANDIDATES]
        candidates = self._without_point_numbers(varied)
        named = [i for i in candidates if self._rank(i)]
        self.keys = self._by_name(named) if named else self._by_content(candidates)
        label = self._label
        if (
            label is not None
            and self.keys
            and self._splits(label)
            and self._smallest(*self.keys, label) >= _FEWEST_POINTS
        ):
            self.keys.insert(0, label)  # The numbers start again in each class.
            self.warnings.append("Rows of one id have different labels, so each label is a shape; see --id-column.")
        if self.point is not None and self.keys and not self._crossed(*self.keys, self.point):
            # The numbers of the points repeat, so there is a second view or replicate of a specimen.
            for other in candidates:
                if self._crossed(*self.keys, other, self.point) and self._smallest(*self.keys, other) >= _FEWEST_POINTS:
                    self.keys.append(other)
                    self._guessed(other)
                    break
        if not self.keys and label is not None and repeats(self._columns[label]):
            self.keys = [label]
        self.keys = (
            self.keys
            or [
                i
                for i in self._spare
                if self._rank(i) and self._distinct(i) == 1 and naming.ID.fullmatch(self._names[i])
            ][:1]
        )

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
        if naming.is_measure(name):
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
                tied = self._standing(loser)[:2] == self._standing(winner)[:2]
                doubtful = tied and self._rank(winner) <= self._rank(loser)
                if doubtful and self._names[winner] and not naming.INDEX.fullmatch(self._names[loser]):
                    self._guessed(winner)
                self.point = loser if self.point is None else self.point
            kept.remove(loser)
        return [i for i in kept if self._rank(i) or self._holds_shapes(i)]

    def _holds_shapes(self, place: int) -> bool:
        if self.point is not None and self._crossed(place, self.point):
            return True
        return self._smallest(place) >= _FEWEST_POINTS and not counts(self._columns[place])

    def _standing(self, place: int) -> tuple[bool, bool, bool, int]:
        column = self._columns[place]
        named_text = not all(map(str.isdecimal, column)) and (self._rank(place) > 0 or in_runs(column))
        return self._rank(place) == 2, named_text, in_runs(column), self._rank(place)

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
            or (self._label is not None and self._in_runs_by_label(best))
        ):
            if not nested or is_number(column[0]):
                self._guessed(best)
            return [best]
        self._passed_over(best)
        return []

    def _in_runs_by_label(self, place: int) -> bool:
        return in_runs([f"{a}/{b}" for a, b in zip(self._columns[place], self._columns[self._label or 0], strict=True)])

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
