"""`Reader`, which holds the queries that read one snapshot of the database, and `Filter`, which selects shapes."""

import json
import math
import numbers
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Connection,
    Table,
    Text,
    any_,
    bindparam,
    case,
    cast,
    exists,
    func,
    literal,
    select,
)
from sqlalchemy.dialects import registry
from sqlalchemy.exc import DBAPIError

from shapedb.config import MILLIMETRES
from shapedb.descriptors.description import Description, Size
from shapedb.descriptors.registry import DESCRIPTORS, GEOMETRY, MOMENTS, Descriptor
from shapedb.errors import StorageError, UsageError
from shapedb.results import MEASURES, Record
from shapedb.shape import MISSING_LANDMARKS, missing_landmarks
from shapedb.storage import schema
from shapedb.storage.schema import Revision, ShapeRow, SourceFile, collection, removals, revisions, shapes, sources
from shapedb.support.batches import batches
from shapedb.support.lazy import lazy_attribute
from shapedb.support.text import label_text, metadata_json, unicode_forms

Scalar: TypeAlias = str | int | float | bool | None

_CHUNK_IDS = 8192


class SizeRange(NamedTuple):
    """A range of diameters, with both ends included.

    If `has_unit` is true, it is in millimetres and matches only shapes that have a unit. Otherwise it is in the
    source's coordinates and matches only shapes without a unit.
    """

    low: float
    high: float
    has_unit: bool

    @classmethod
    def around(cls, size: Size, tolerance: float) -> "SizeRange":
        """The diameters that are within a factor of `1 + tolerance` of that of `size`."""
        factor = 1 + tolerance + 1e-9  # The 1e-9 keeps rounding from separating equal sizes.
        return cls(size.comparable_diameter / factor, size.comparable_diameter * factor, size.unit is not None)


@dataclass(frozen=True)
class Filter:
    """Conditions that a shape must all meet. The default filter passes every shape, and is false as a bool."""

    label: str | None = None
    name: str | None = None
    #: Pairs of a top-level metadata key and the value that it must have. Build them with `conditions`.
    where: tuple[tuple[str, Scalar], ...] = ()
    #: If true, the shape must have a label.
    labelled: bool = False
    #: The shape must have a label, and not this one.
    excluded_label: str | None = None
    size: SizeRange | None = None
    #: The shape must have a mask confidence, and one below this.
    mask_confidence_below: float | None = None

    def __bool__(self) -> bool:
        return self != EVERYTHING

    @staticmethod
    def conditions(where: Mapping[str, Scalar]) -> tuple[tuple[str, Scalar], ...]:
        """A user's metadata filter as `where` pairs, in stored form. Raises UsageError unless values are scalars."""
        plain = json.loads(metadata_json(where))
        if not isinstance(plain, dict) or any(isinstance(value, dict | list) for value in plain.values()):
            raise UsageError("a metadata filter maps keys to text, numbers, true, false or null")
        return tuple(plain.items())


EVERYTHING = Filter()


def in_ids(column: ColumnElement[int], dialect: str) -> ColumnElement[bool]:
    """The condition `column IN :ids`, whose parameter comes from `Reader.ids_parameter`.

    All the ids are one parameter, so the statement is compiled once, and their number has no limit.
    """
    if dialect == "sqlite":
        return column.in_(select(func.json_each(bindparam("ids", type_=Text)).table_valued("value").c.value))
    return column == any_(bindparam("ids", type_=ARRAY(BigInteger)))


@cache
def _compiled_query(table: Table, dialect: str) -> str:
    """The SQL of a query that every search runs: the settings, the newest revision, or else a table's rows by id."""
    if table is collection:
        query = select(table.c.settings, select(func.max(schema.taught_segmenter.c.id)).scalar_subquery())
    elif table is revisions:
        query = select(table).where(table.c.number == select(func.max(table.c.number)).scalar_subquery())
    else:
        query = select(table).where(in_ids(table.c.id, dialect))
    driver = "sqlite" if dialect == "sqlite" else "postgresql.psycopg"
    return str(query.compile(dialect=registry.load(driver)(paramstyle="named" if dialect == "sqlite" else None)))


class Reader:
    """Queries within one transaction, which sees one snapshot. `Store.reading` makes one.

    A method that takes ids leaves out those that are not stored. An `among` argument limits a query to the shapes that
    pass that filter. `name` is the database's name in messages.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self.connection, self.name, self.dialect = connection, name, connection.dialect.name

    def head(self) -> Revision:
        """The newest revision."""
        return Revision(*self._fetch(revisions, {})[0])

    @lazy_attribute
    def revision(self) -> Revision:
        """`head`, read only once. It cannot change in a transaction that only reads."""
        return self.head()

    def has_revision(self, revision: Revision) -> bool:
        """Whether a revision is part of this database's history."""
        found = self.connection.execute(select(revisions).where(revisions.c.number == revision.number)).first()
        return found is not None and tuple(found) == revision

    def removed_or_restored_since(self, revision: Revision) -> list[int]:
        """The ids of the shapes that were removed, or restored by an undo, after `revision`."""
        return list(self.connection.scalars(select(removals.c.id).where(removals.c.revision > revision.number)))

    def lowest_restored_id(self) -> int | None:
        """The lowest id of a stored shape that an undo has restored, or None if there is none."""
        restored = exists().where(shapes.c.id == removals.c.id)
        lowest: int | None = self.connection.scalar(select(func.min(removals.c.id)).where(restored))
        return lowest

    def recorded_settings(self) -> str:
        """The database's settings, as JSON."""
        return self.settings_and_taught_id()[0]

    def settings_and_taught_id(self) -> tuple[str, int | None]:
        """The settings as JSON, and the fingerprint of the taught segmenter if there is one."""
        text, taught_id = self._fetch(collection, {})[0]
        return text, taught_id

    def taught_segmenter_data(self) -> bytes | None:
        """The `.npz` archive that `teach` stored, or None if there is none."""
        data = self.connection.scalar(select(schema.taught_segmenter.c.data))
        return None if data is None else bytes(data)

    def ids(self, among: Filter = EVERYTHING, *, limit: int | None = None, offset: int = 0) -> list[int]:
        """The ids in ascending order: at most `limit` of them, after skipping `offset`."""
        query = select(shapes.c.id).where(*self._conditions(among)).order_by(shapes.c.id)
        return list(self.connection.scalars(query.limit(limit).offset(offset or None)))

    def ids_named(self, text: str, among: Filter = EVERYTHING) -> list[int]:
        """The ids, in ascending order, of the shapes whose names contain `text`, ignoring case."""
        query = select(shapes.c.id, shapes.c.name).where(*self._conditions(among)).order_by(shapes.c.id)
        if text.isascii():  # SQLite can ignore the case of ASCII letters only.
            return list(self.connection.scalars(query.where(shapes.c.name.icontains(text, autoescape=True))))
        wanted = _casefolded(text)
        return [i for i, name in self.connection.execute(query) if wanted in _casefolded(name)]

    def id_chunks(self, among: Filter = EVERYTHING, *, after: int = 0) -> Iterator[list[int]]:
        """Yield the ids above `after` in ascending order, a few thousand at a time."""
        query = select(shapes.c.id).where(*self._conditions(among)).order_by(shapes.c.id).limit(_CHUNK_IDS)
        while chunk := list(self.connection.scalars(query.where(shapes.c.id > after))):
            yield chunk
            after = chunk[-1]

    def filter_ids(self, ids: Iterable[int], among: Filter) -> list[int]:
        """Those of `ids` that are stored and pass the filter, in no particular order."""
        # SQLite would otherwise scan all the index entries of a label, just to check a few ids.
        query = select(shapes.c.id).where(
            in_ids(shapes.c.id, self.dialect), *self._conditions(among, skip_label_index=True)
        )
        return list(self.connection.scalars(query, self.ids_parameter(ids)))

    def mostly_curves(self, among: Filter) -> bool:
        """Whether at least half of the shapes are not loose points, judged by the oldest 256 and the newest 256."""
        query = select(shapes.c.loose).where(*self._conditions(among)).limit(256)
        orders = (shapes.c.id, shapes.c.id.desc())
        loose = [flag for order in orders for flag in self.connection.scalars(query.order_by(order))]
        return len(loose) > 0 and 2 * sum(loose) <= len(loose)

    def labels(self) -> dict[int, str]:
        """The label of each shape that has one, by id."""
        query = select(shapes.c.id, shapes.c.label).where(shapes.c.label.is_not(None)).order_by(shapes.c.id)
        return {i: sys.intern(label_text(label) or "") for i, label in self.connection.execute(query)}

    def label_counts(self) -> dict[str | None, int]:
        """The number of shapes with each label, sorted by label. Unlabelled shapes are counted under None."""
        counts: Counter[str | None] = Counter()
        for label, count in self.connection.execute(select(shapes.c.label, func.count()).group_by(shapes.c.label)):
            counts[label_text(label)] += count
        return dict(sorted(counts.items(), key=lambda pair: pair[0] or ""))

    def rows(self, ids: Iterable[int]) -> dict[int, ShapeRow]:
        """The rows of `shapes`, by id."""
        return {row[0]: ShapeRow._make(row) for row in self._fetch(shapes, self.ids_parameter(ids))}

    def rows_by_key(self, table: Table, keys: Iterable[int], columns: Sequence[str] = ()) -> dict[int, dict[str, Any]]:
        """The rows of any table, by primary key. Each is a dict of `columns`, or by default of all columns."""
        key, names = table.columns[0], columns or table.columns.keys()
        query = select(key, *(table.c[name] for name in names)).where(in_ids(key, self.dialect)).order_by(key)
        rows = self.connection.execute(query, self.ids_parameter(keys))
        return {row[0]: dict(zip(names, row[1:], strict=True)) for row in rows}

    def blobs(self, descriptor: Descriptor, ids: Iterable[int]) -> dict[int, bytes]:
        """The blobs of one descriptor, by id."""
        return dict(self._fetch(schema.BLOBS[descriptor.name], self.ids_parameter(ids)))

    def descriptions(self, ids: Sequence[int]) -> dict[int, Description]:
        """The blobs and pose of each shape, by id. Raises StorageError if a shape lacks its moments or geometry."""
        rows = self.rows(ids)
        by_descriptor = {descriptor.name: self.blobs(descriptor, ids) for descriptor in DESCRIPTORS}
        if not rows.keys() <= by_descriptor[MOMENTS.name].keys() & by_descriptor[GEOMETRY.name].keys():
            raise self.damage_error()
        return {
            i: description_of(row, {name: blobs[i] for name, blobs in by_descriptor.items() if i in blobs})
            for i, row in rows.items()
        }

    def sources_at(self, paths: Sequence[str]) -> dict[str, list[SourceFile]]:
        """The sources at these paths, by path. A path has several if several machines have ingested it."""
        found: dict[str, list[SourceFile]] = {}
        for row in self.connection.execute(select(sources).where(sources.c.path.in_(paths)).order_by(sources.c.id)):
            found.setdefault(row.path, []).append(SourceFile._make(row))
        return found

    def sources_with(self, column: str, values: Iterable[int]) -> list[SourceFile]:
        """The sources that have one of `values` in `column`, which is "id", "content" or "digest"."""
        query = select(sources).where(in_ids(sources.c[column], self.dialect)).order_by(sources.c.id)
        return list(map(SourceFile._make, self.connection.execute(query, self.ids_parameter(values))))

    def source_paths_starting(self, prefix: str) -> Sequence[tuple[int, str]]:
        """The id and path of each source that has shapes, and whose path starts with `prefix`."""
        path = sources.c.path
        # SQLite's index of paths can answer a range query. PostgreSQL's is a hash index, and its order of text depends
        # on the locale.
        if self.dialect == "sqlite":
            starts: ColumnElement[bool] = path.between(prefix, prefix + chr(sys.maxunicode))
        else:
            starts = path.startswith(prefix, autoescape=True)
        query = select(sources.c.id, path).where(starts, exists().where(shapes.c.source == sources.c.id))
        return [(row[0], row[1]) for row in self.connection.execute(query)]

    def shapes_by_source(self, source_ids: Iterable[int]) -> dict[int, list[ShapeRow]]:
        """For each source id, the rows of the shapes that came from that source, in order of id."""
        found: dict[int, list[ShapeRow]] = {source_id: [] for source_id in source_ids}
        query = select(shapes).where(in_ids(shapes.c.source, self.dialect)).order_by(shapes.c.id)
        for row in self.connection.execute(query, self.ids_parameter(found)):
            found[row.source].append(ShapeRow._make(row))
        return found

    def source_rows(self, source_ids: Sequence[int]) -> Iterator[dict[int, list[ShapeRow]]]:
        """Yield what `shapes_by_source` gives, a few thousand shapes at a time, and only the sources that have any."""
        query = select(shapes.c.id).where(in_ids(shapes.c.source, self.dialect)).order_by(shapes.c.id)
        for ids in batches(self.connection.scalars(query, self.ids_parameter(source_ids)).all(), _CHUNK_IDS):
            found: dict[int, list[ShapeRow]] = {}
            for _, row in sorted(self.rows(ids).items()):
                found.setdefault(row.source or 0, []).append(row)
            yield found

    def names_by_source(self, source_id: int, *, after: int) -> Iterator[tuple[int, str]]:
        """Yield the id and the name of each shape of a source whose id is above `after`, in order of id."""
        query = select(shapes.c.id, shapes.c.name).where(shapes.c.source == source_id).order_by(shapes.c.id)
        while rows := self.connection.execute(query.where(shapes.c.id > after).limit(_CHUNK_IDS)).all():
            yield from ((row[0], row[1]) for row in rows)
            after = rows[-1][0]

    def count_by_sources(self, source_ids: Iterable[int]) -> int:
        """The number of shapes that came from any of these sources."""
        query = select(func.count()).select_from(shapes).where(in_ids(shapes.c.source, self.dialect))
        return self.connection.execute(query, self.ids_parameter(source_ids)).scalar_one()

    def count(self, table: Table) -> int:
        """The number of rows in a table."""
        return self.connection.execute(select(func.count()).select_from(table)).scalar_one()

    def has_any(self, column: ColumnElement[Any]) -> bool:
        """Whether any row has a value in this column."""
        return self.connection.execute(select(column).where(column.is_not(None)).limit(1)).first() is not None

    def damage_error(self) -> StorageError:
        """The error to raise when a stored blob is missing or invalid."""
        return damage_error(self.name)

    def ids_parameter(self, ids: Iterable[int]) -> dict[str, Any]:
        """The parameters for a statement that uses `in_ids`."""
        return {"ids": json.dumps(list(ids)) if self.dialect == "sqlite" else list(ids)}

    def _fetch(self, table: Table, parameters: dict[str, Any]) -> Sequence[Any]:
        # The driver is called directly, because SQLAlchemy's result objects would take a third of a `pm` search.
        cursor = self.connection.connection.cursor()
        try:
            cursor.execute(_compiled_query(table, self.dialect), parameters)
            return cursor.fetchall()
        except self.connection.dialect.loaded_dbapi.Error as error:
            raise DBAPIError(None, None, error) from error
        finally:
            cursor.close()

    def _conditions(self, among: Filter, *, skip_label_index: bool = False) -> list[ColumnElement[bool]]:
        # SQLite uses no index for an expression, so appending "" turns the index off.
        label = shapes.c.label + "" if skip_label_index else shapes.c.label
        conditions = [self._metadata_equals(key, value) for key, value in among.where]
        if among.label is not None:
            conditions.append(label.in_(self._label_forms(among.label)))
        if among.name is not None:
            conditions.append(shapes.c.name == among.name)
        if among.excluded_label is not None:
            conditions.append(label.not_in(self._label_forms(among.excluded_label)))
        if among.size is not None:
            factor = case(MILLIMETRES, value=shapes.c.unit, else_=1.0)
            conditions.append((shapes.c.diameter * factor).between(among.size.low, among.size.high))
            conditions.append(shapes.c.unit.is_not(None) if among.size.has_unit else shapes.c.unit.is_(None))
        if among.mask_confidence_below is not None:
            conditions.append(shapes.c.mask_confidence < among.mask_confidence_below)
        if among.labelled:
            conditions.append(label.is_not(None))
        return conditions

    def _label_forms(self, label: str) -> list[str]:
        """The Unicode forms of a label to search for.

        A server with a legacy encoding has no combining accents, and refuses a query that contains one.
        """
        server: Any = self.connection.connection.dbapi_connection
        if self.dialect != "sqlite" and server.info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
            return [label_text(label) or ""]
        return unicode_forms(label)

    def _metadata_equals(self, key: str, value: Scalar) -> ColumnElement[bool]:
        """Whether the metadata has this value, of this JSON type, under a top-level key."""
        if self.dialect != "sqlite":
            from sqlalchemy.dialects.postgresql import JSONB

            return cast(shapes.c.metadata, JSONB).contains(
                cast(literal(json.dumps({key: value}, ensure_ascii=False)), JSONB)
            )
        item = func.json_each(shapes.c.metadata).table_valued("key", "atom", "type")
        if value is None or isinstance(value, bool):
            return exists().where(item.c.key == key, item.c.type == json.dumps(value))
        same = item.c.atom == func.json_extract(json.dumps(value), "$")
        return exists().where(item.c.key == key, same, item.c.type.not_in(["true", "false"]))


def damage_error(database: str) -> StorageError:
    """The error to raise when a stored blob is missing or invalid. `database` is the name to show."""
    return StorageError(f"{database}: a stored shape is damaged; run `shapedb check --repair`")


def _casefolded(text: str) -> str:
    return unicodedata.normalize("NFC", text.casefold())


def valid_ids(ids: int | Iterable[int]) -> list[int]:
    """One id or several as a list, without those that are out of range. Raises UsageError for a non-integer."""
    given = list(ids) if isinstance(ids, Iterable) else [ids]
    if not all(isinstance(i, numbers.Integral) and not isinstance(i, bool) for i in given):
        raise UsageError("ids are whole numbers")
    return [int(i) for i in given if 0 < i < 2**63]


def record_of(row: ShapeRow) -> Record:
    """A row as the public `Record`, whose angle is in degrees."""
    keys = ("id", "name", "label", "x", "y", "scale", "fold", "confidence", "mask_confidence")
    fields = {key: getattr(row, key) for key in keys}
    return Record(**fields, angle=math.degrees(row.angle), metadata=json.loads(row.metadata), **measures_of(row))


def measures_of(row: ShapeRow) -> dict[str, Any]:
    """A row's size measurements, as keyword arguments for a result."""
    return {name: getattr(row, name) for name in MEASURES}


def description_of(row: ShapeRow, blobs: Mapping[str, bytes]) -> Description:
    """A `Description` from a shape's row and its blobs, which are keyed by descriptor name."""
    pose = complex(row.x, row.y), row.scale, row.angle, row.fold, row.confidence
    return Description(blobs, *pose, bool(row.loose), missing_landmarks_of(row))


def missing_landmarks_of(row: ShapeRow) -> tuple[int, ...]:
    """The numbers of the landmarks that a shape lacks, from its metadata."""
    # Few shapes have the key, and parsing the metadata of all would slow a scan.
    return missing_landmarks(json.loads(row.metadata)) if MISSING_LANDMARKS in row.metadata else ()
