"""The tables, as the newest migration leaves them."""

from typing import NamedTuple

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text

FORMAT = "0001"

tables = MetaData()


def _key(name: str = "id") -> Column[int]:
    # SQLite makes only INTEGER keys its row ids. Writers assign ids themselves, under the write lock.
    return Column(name, BigInteger().with_variant(Integer(), "sqlite"), primary_key=True, autoincrement=False)


# One row. Writers lock it, so they take turns, and ids commit in order.
collection = Table(
    "collection",
    tables,
    Column("uid", Text, primary_key=True),
    Column("index_key", Text, nullable=False),
    Column("settings", Text, nullable=False),
    # While a copy is unfinished: the source's revision, as JSON.
    Column("unfinished_copy", Text),
)
revisions = Table(
    "revisions",
    tables,
    _key("number"),
    *(Column(name, BigInteger, nullable=False) for name in ("stamp", "last_id", "shapes")),
)
removals = Table("removals", tables, _key(), Column("revision", BigInteger, nullable=False, index=True))
sources = Table(
    "sources",
    tables,
    _key(),
    Column("path", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    # Of the content and read options; empty when the file must be read again.
    Column("digest", BigInteger, index=True),
    Column("labelling", BigInteger),
)
shapes = Table(
    "shapes",
    tables,
    _key(),
    Column("name", Text, nullable=False),
    Column("label", Text),
    Column("metadata", Text, nullable=False),
    Column("source", BigInteger, index=True),
    *(Column(name, Double, nullable=False) for name in ("x", "y", "scale", "angle", "confidence")),
    Column("fold", Integer, nullable=False),
    Column("loose", Boolean, nullable=False),
    Column("checksum", BigInteger, nullable=False),
    Index("ix_shapes_label", "label", "id"),
)
# Blobs never change. Each kind has its own table, so that a scan reads only what it needs.
moments, features, geometries = BLOBS = tuple(
    Table(name, tables, _key(), Column("data", LargeBinary, nullable=False))
    for name in ("moments", "features", "geometries")
)


class ShapeRow(NamedTuple):
    id: int
    name: str
    label: str | None
    metadata: str
    source: int | None
    x: float
    y: float
    scale: float
    angle: float
    confidence: float
    fold: int
    loose: bool
    checksum: int


class SourceFile(NamedTuple):
    """A file as it was read. `digest` is None when part of it was refused, so that it is read again."""

    path: str
    name: str
    digest: int | None
    labelling: int | None


class Revision(NamedTuple):
    """The state after a commit that added or removed shapes. The random stamp tells histories apart."""

    number: int
    stamp: int
    last_id: int
    shapes: int

    def changes_since(self, earlier: "Revision") -> int:
        added = self.last_id - earlier.last_id
        return added + (added - (self.shapes - earlier.shapes))
