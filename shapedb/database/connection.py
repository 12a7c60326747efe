"""An open database: its store and its indexes, and the steps that the API, the command line and the page share."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from shapedb.config import (
    Config,
    Settings,
    load_config,
)
from shapedb.database.result_context import DatabaseLink, ResultContext
from shapedb.descriptors.describe import entry_of, source_shape
from shapedb.descriptors.description import Description
from shapedb.display import with_context
from shapedb.errors import InputError, StorageError, UsageError
from shapedb.index.indexes import Indexes
from shapedb.ingest.tasks import Describer
from shapedb.results import Change, Hit, Record
from shapedb.search.origins import is_from, stands_for, with_origin
from shapedb.search.queries import QueryShape
from shapedb.shape import Shape
from shapedb.storage import schema
from shapedb.storage.journal import Recording
from shapedb.storage.reader import EVERYTHING, Filter, Reader, Scalar, record_of, valid_ids
from shapedb.storage.schema import ShapeRow
from shapedb.storage.store import Store
from shapedb.support.arguments import PathLike
from shapedb.support.open_databases import refuse_if_in_use
from shapedb.support.overwriting import check_output, same_file
from shapedb.support.progress import Progress, no_progress
from shapedb.support.text import storable

if TYPE_CHECKING:
    from shapedb.analysis.learning.database_classifier import DatabaseClassifier

Result = TypeVar("Result", Hit, Record)
Label = str | int | None

# The history names at most this many labels of a change.
_LABELS_NAMED = 3


class Connection:
    """An open store and its indexes. The arguments are those of `ShapeDB`."""

    def __init__(
        self,
        database: PathLike,
        config: Config | None = None,
        *,
        create: bool = True,
        readonly: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        refuse_if_in_use(config)
        tables = load_config(config)
        settings = Settings().updated(tables) if create and not readonly else None
        self.store = Store(database, create=settings, access="read" if readonly else "write", progress=progress)
        try:
            self.store.configure(tables)
        except BaseException:
            self.store.close()
            raise
        self.indexes = Indexes(self.store, progress)
        self._changed = self.closed = False
        #: What a result needs to find its way back here when it is drawn.
        self.context = ResultContext(DatabaseLink(self))

    def close(self) -> None:
        """Save the indexes if they have changed much, and release the database."""
        try:
            if self._changed:
                self._changed = False
                with suppress(StorageError):  # The next search catches up.
                    self.indexes.after_write(finished=True)
        finally:
            self.closed = True
            self.indexes.close()
            self.store.close()

    @cached_property
    def learner(self) -> "DatabaseClassifier":
        """Fits and keeps the models of `classify(learn=True)`."""
        from shapedb.analysis.learning.database_classifier import DatabaseClassifier

        return DatabaseClassifier(self.indexes)

    def show_indexing(self, progress_bar: Callable[[], AbstractContextManager[Progress]]) -> None:
        """Open a `progress_bar` each time that a search must first build the index of windows."""
        self.indexes.open_progress = progress_bar

    def configure_at_next_ingest(self, tables: Mapping[str, Any]) -> None:
        """Use these settings now, but leave it to the next ingest to record them, so that its undo takes them back."""
        self.store.configure(tables, defer=True)

    def check_output(self, path: PathLike, inputs: Iterable[PathLike] = (), *, force: bool) -> None:
        """Raise UsageError unless an output may be written to `path`.

        It may never replace the database. Without `force`, it replaces only a file that shapedb wrote, and neither one
        of the `inputs` nor an ingested file.
        """
        own = [f"{self.store.path}{ending}" for ending in ("", "-wal", "-shm", "-journal")] if self.store.path else []
        real = os.path.realpath(path)
        if real in own or any(same_file(path, each) for each in own):
            raise UsageError(f"{os.fspath(path)}: this is the database itself")
        with self.store.reading() as reader:
            ingested = [real] if reader.sources_at([storable(real)]) else []
        check_output(path, [*inputs, *ingested], force=force)

    def describer(self, reading: Mapping[str, Any]) -> Describer:
        """What reads and describes a shape as this database does, with the given reading options on top of its own."""
        self.store.refresh_settings()
        describer = Describer.of(self.store.settings, reading)
        return describer._replace(contours_as_points=self.store.contours_as_points, taught=self.store.taught.data)

    def add(self, shape: Shape, recording: Recording) -> int:
        """Store one shape as the change `recording`, and return its id."""
        entry = entry_of(shape, self.store.settings.describe)
        with self.store.writing(recording) as writer:
            [shape_id] = writer.add([entry])
        self._changed = True
        return shape_id

    def remove(self, ids: list[int], recording: Recording) -> int:
        """Remove the shapes with these ids as the change `recording`, and return how many there were."""
        with self.store.writing(recording) as writer:
            recording.detail = _described(writer, ids)
            removed = writer.remove(ids)
        self._changed = True
        return removed

    def relabel(self, ids: list[int], label: str | None, recording: Recording) -> int:
        """Label the shapes with these ids as the change `recording`, and return how many there were."""
        with self.store.writing(recording) as writer:
            present = sorted(writer.filter_ids(ids, EVERYTHING))
            recording.detail = f"{_described(writer, present)} to {label or 'no label'}"
            writer.relabel(dict.fromkeys(present, label))
        return len(present)

    def undo(self, change_id: int | None, ticket: str | None, *, dry_run: bool = False) -> Change:
        """Undo the change with this id or this ticket, or else the latest, and return it."""
        from shapedb.storage import history

        with self.store.writing(commit=not dry_run) as writer:
            change = history.undo(writer, change_id=change_id, ticket=ticket)
        self._changed = self._changed or not dry_run
        self.store.refresh_settings()
        return change

    def count_present(self, ids: list[int]) -> int:
        """How many of these ids belong to stored shapes."""
        with self.store.reading() as reader:
            return len(reader.filter_ids(ids, EVERYTHING))

    def stored(self, shape_id: int) -> tuple[ShapeRow, Description]:
        """A shape's row and description. Raises InputError if there is no such shape."""
        with self.store.reading() as reader:
            for found, description in reader.descriptions(valid_ids([shape_id])).items():
                return reader.rows([found])[found], description
        raise InputError(f"there is no shape {shape_id}")

    def record(self, row: ShapeRow) -> Record:
        """A row as a `Record`, which can serve as a query."""
        return self.linked(with_origin(record_of(row), self.store.uid, row))

    def linked(self, result: Result) -> Result:
        """Attach to a result the function by which `compare` and other databases fetch its shape."""
        object.__setattr__(result, "_fetch", self._fetch)
        return with_context(result, self.context)

    def as_query(self, result: Hit | Record) -> QueryShape:
        """The result's shape: from its own database while that is open, or else from this one if it is here too."""
        if fetch := getattr(result, "_fetch", None):
            with suppress(UsageError):  # Its database is closed.
                row, description, describer = fetch(result)
                same_settings = describer.describe == self.store.settings.describe
                if same_settings and (is_from(result, self.store.uid) or not self._may_be_traced(description)):
                    return QueryShape(description, row.size)
                return QueryShape(stored_shape(row, description))
        row, description = self._own_copy(result)
        return QueryShape(description, row.size)

    def _fetch(self, result: Hit | Record) -> tuple[ShapeRow, Description, Describer]:
        return *self.stored(result.id), self.describer({})

    def _may_be_traced(self, description: Description) -> bool:
        """Whether these are loose points among curves, which a search may compare as the curve that they trace."""
        if not description.loose:
            return False
        with self.store.reading() as reader:
            return reader.mostly_curves(EVERYTHING)

    def _own_copy(self, result: Hit | Record) -> tuple[ShapeRow, Description]:
        """The shape with a result's id in this database. Raises UsageError if that is another shape."""
        row, description = self.stored(result.id)
        if not stands_for(result, self.store.uid, row):
            raise UsageError(
                f"{result.name}: this result is not shape {result.id} of {self.store.name}, and has no link to an "
                f"open database; open its own, and give db.get({result.id})"
            )
        return row, description


def filter_of(label: Label, where: Mapping[str, Scalar] | None = None) -> Filter:
    """The filter for the arguments `label` and `where`. Raises UsageError if either is malformed."""
    if isinstance(label, numbers.Integral) and not isinstance(label, bool):
        label = str(label)
    if not isinstance(label, str | None):
        raise UsageError(f"a name or a label must be text, not {label!r}")
    return Filter(label=label and storable(label), where=Filter.conditions(where) if where else ())


def stored_shape(row: ShapeRow, description: Description) -> Shape:
    """A stored shape in its source's coordinates, with its name, label, metadata and real size."""
    record = record_of(row)
    shape = source_shape(description).renamed(record.name, record.label, record.metadata)
    shape.unit, shape.pixel_size = row.unit, row.pixel_size or 1.0  # type: ignore[assignment]
    shape.mask_confidence = row.mask_confidence
    return shape


def _described(reader: Reader, ids: list[int]) -> str:
    """Some shapes in a few words, for the history: the name of one, or the labels of several."""
    rows = list(reader.rows_by_key(schema.shapes, ids, ["name", "label"]).values())
    if len(rows) == 1:
        return str(rows[0]["name"])
    labels = sorted({row["label"] or "unlabelled" for row in rows})
    return ", ".join(labels[:_LABELS_NAMED]) + ", ..." * (len(labels) > _LABELS_NAMED)
