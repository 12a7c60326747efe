"""What workers do: read and describe. This imports neither SQL nor FAISS, so that they start quickly."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from shapedb.config import DescribeOptions, ReadOptions, Settings
from shapedb.descriptors.describe import entry_of
from shapedb.descriptors.description import Entry
from shapedb.errors import InputError
from shapedb.readers import Source, read_bytes, read_source
from shapedb.readers.base import Reading
from shapedb.shape import Shape


class Task(NamedTuple):
    """A file to read: its content, its name in the database, its name in errors, and how to read it."""

    data: bytes
    name: str
    shown: str
    options: ReadOptions
    given: frozenset[str]


class Described(NamedTuple):
    entries: list[Entry]
    errors: list[str]


class Describer(NamedTuple):
    """How to read and describe."""

    read: ReadOptions
    describe: DescribeOptions
    given: frozenset[str] = frozenset()

    @classmethod
    def of(cls, settings: Settings, reading: Mapping[str, Any]) -> "Describer":
        """With the reading options that a caller gave."""
        given = frozenset(name for name, value in reading.items() if value is not None)
        return cls(settings.read.updated(reading), settings.describe, given)

    @property
    def reading(self) -> Reading:
        return Reading(self.read, grey=self.describe.mode == "grey", given=self.given)

    def files(self, batch: list[Task]) -> list[Described]:
        shapes = (
            read_bytes(t.data, t.name, self.reading._replace(options=t.options, given=t.given), t.shown) for t in batch
        )
        if not self.reading.grey:
            # Reading all and then describing all keeps each step in the CPU's caches. Grey shapes are too big.
            shapes = (iter(found) for found in list(map(list, shapes)))
        return [self._all(found, task.name, task.shown) for found, task in zip(shapes, batch, strict=True)]

    def sources(self, batch: list[Source]) -> list[Described]:
        return [self._all(read_source(source, self.reading), "", "") for source in batch]

    def _all(self, shapes: Iterable[Shape | InputError], name: str, shown: str) -> Described:
        described = Described([], [])
        for shape in shapes:
            if isinstance(shape, InputError):
                described.errors.append(str(shape))
                continue
            try:
                described.entries.append(entry_of(shape, self.describe))
            except InputError as error:
                where = shown + str(shape.name).removeprefix(name)
                described.errors.append(f"{where}: {error}" if where else str(error))
        return described
