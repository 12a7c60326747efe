"""The SQL tables as the newest migration leaves them, and named tuples for their rows."""

from typing import NamedTuple

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text

from shapedb.descriptors.description import Size
from shapedb.descriptors.registry import DESCRIPTORS

#: The version of the newest migration.
FORMAT = "0007"

tables = MetaData()


def _primary_key(name: str = "id") -> Column[int]:
    # SQLite uses a key as the row id only if its type is INTEGER. There is no autoincrement, because writers assign ids
    # themselves while they hold the write lock.
    return Column(name, BigInteger().with_variant(Integer(), "sqlite"), primary_key=True, autoincrement=False)


# This table has one row. Each writer locks it, so writers run one at a time, and ids commit in order.
collection = Table(
    "collection",
    tables,
    # A random identifier of this database.
    Column("uid", Text, primary_key=True),
    # The secret key that signs its FAISS files.
    Column("index_key", Text, nullable=False),
    Column("settings", Text, nullable=False),
    # While this is an unfinished copy: the source's revision as JSON, or the JSON "null" before copying has begun.
    Column("unfinished_copy", Text),
    # As JSON, the prefix of this database's Milvus collections and its location when it claimed them. See `claims`.
    Column("index_claim", Text),
    # True in a database from format 0001, whose release read an OpenCV contour as plain points, with y as given.
    Column("contours_as_points", Boolean),
)
# `Revision` describes the columns.
revisions = Table(
    "revisions",
    tables,
    _primary_key("number"),
    *(Column(name, BigInteger, nullable=False) for name in ("stamp", "last_id", "shapes")),
)
# The revision in which each id was last removed, or restored by an undo.
removals = Table("removals", tables, _primary_key(), Column("revision", BigInteger, nullable=False, index=True))
# The files that were ingested. `SourceFile` describes the columns.
sources = Table(
    "sources",
    tables,
    _primary_key(),
    Column("path", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("machine", BigInteger),
    Column("content", BigInteger, index=True),
    Column("options", Text, nullable=False),
    Column("read_as", BigInteger),
    Column("label_from", Text),
    Column("labelling", BigInteger),
    Column("digest", BigInteger, index=True),
    # On PostgreSQL, the migrations make this and `ix_shapes_name` hash indexes, since a B-tree refuses long text. That
    # is not declared here, because it would import the dialect for every SQLite user.
    Index("ix_sources_path", "path"),
)
# Labels that were given by hand to shapes that an ingest has since removed. If such a shape is ingested again, it gets
# its label back. The key `figure` is the shape's `Description.placement_digest`.
displaced_labels = Table("displaced_labels", tables, _primary_key("figure"), Column("label", Text, nullable=False))
# `ShapeRow` describes the columns.
shapes = Table(
    "shapes",
    tables,
    _primary_key(),
    Column("name", Text, nullable=False),
    Column("label", Text),
    Column("metadata", Text, nullable=False),
    Column("source", BigInteger, index=True),
    *(Column(name, Double, nullable=False) for name in ("x", "y", "scale", "angle", "confidence")),
    Column("fold", Integer, nullable=False),
    Column("loose", Boolean, nullable=False),
    Column("checksum", BigInteger, nullable=False),
    # The label that ingest last found for the shape. Where `label` differs, it was given by hand.
    Column("found_label", Text),
    # The fields of `Size`. They are all null only for a shape that was damaged at the upgrade to format 0004.
    Column("unit", Text),
    *(Column(name, Double) for name in Size._fields[1:]),
    # Null unless a model segmented the shape's picture.
    Column("mask_confidence", Double),
    Index("ix_shapes_label", "label", "id"),
    Index("ix_shapes_name", "name"),
)
#: A table of blobs for each descriptor, by its name, so that a scan reads only what it needs. Blobs never change.
BLOBS = {
    descriptor.name: Table(descriptor.name, tables, _primary_key(), Column("data", LargeBinary, nullable=False))
    for descriptor in DESCRIPTORS
}
# The history, which `journal` writes. `time` is in seconds since 1970, and `bytes` is the size of the change's steps.
changes = Table(
    "changes",
    tables,
    _primary_key(),
    Column("ticket", Text),
    *(Column(name, Text, nullable=False) for name in ("kind", "detail")),
    *(Column(name, BigInteger, nullable=False) for name in ("time", "added", "removed", "edited", "bytes")),
)
change_steps = Table(
    "change_steps",
    tables,
    _primary_key(),
    Column("change", BigInteger, nullable=False, index=True),
    # `images` holds the rows before and after the step, as JSON, and `blobs` the blobs in them. See `journal.Step`.
    *(Column(name, Text, nullable=False) for name in ("table_name", "action", "key_ranges", "images")),
    Column("blobs", LargeBinary, nullable=False),
)
# At most one row: the examples and the model of `teach`. Its id is the fingerprint of its data.
taught_segmenter = Table("taught_segmenter", tables, _primary_key(), Column("data", LargeBinary, nullable=False))
#: Every table but `collection`, `shapes` and the blobs.
BOOKKEEPING_TABLES = (revisions, removals, sources, displaced_labels, changes, change_steps, taught_segmenter)


class ShapeRow(NamedTuple):
    """A row of `shapes`.

    Attributes:
        metadata: A JSON object.
        source: The id of the source that it was ingested from, or None if it was added directly.
        x, y: The centroid, in the source's coordinates.
        scale: The RMS radius, in the source's coordinates.
        angle: The PMA angle, in radians.
        confidence: The confidence of that angle.
        loose: Whether the shape is loose points.
        checksum: Its `Description.checksum` when it was stored.
        found_label: The label that ingest last found. If `label` differs, that was given by hand.
        unit, pixel_size, width, height, area, perimeter, diameter: The fields of `Size`.
        mask_confidence: None unless a model segmented its picture.
    """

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
    found_label: str | None
    unit: str | None
    pixel_size: float
    width: float
    height: float
    area: float | None
    perimeter: float | None
    diameter: float
    mask_confidence: float | None

    @property
    def size(self) -> Size:
        return Size(self.unit, self.pixel_size, self.width, self.height, self.area, self.perimeter, self.diameter)


class SourceFile(NamedTuple):
    """A row of `sources`: a file as it was last ingested.

    Attributes:
        id: None until the row is stored.
        path: The absolute path, with symbolic links resolved.
        name: The start of its shapes' names.
        machine: A fingerprint of the computer that has the file.
        content: A fingerprint of the file's bytes.
        options: As JSON, the reading options that were given for the file and differ from the database's.
        read_as: A fingerprint of all the options that the file was read with, or None if it must be read again.
            While a streamed file is stored in part, it is that fingerprint's complement, which is negative.
        label_from: The rule that labelled its shapes. The rule also labels shapes that appear in the file later.
        labelling: A fingerprint of the label options that the file was last given.
        digest: Format 0001's single fingerprint of the options and the bytes together. None once `content` is known.
    """

    id: int | None
    path: str
    name: str
    machine: int | None = None
    content: int | None = None
    options: str = "{}"
    read_as: int | None = None
    label_from: str | None = None
    labelling: int | None = None
    digest: int | None = None


class Revision(NamedTuple):
    """A row of `revisions`: the state after a commit that added, removed or restored shapes."""

    #: Counts up from 0.
    number: int
    #: A random number. It distinguishes revisions of the same `number` in databases whose histories have diverged.
    stamp: int
    #: The highest shape id that has been assigned.
    last_id: int
    #: The number of stored shapes.
    shapes: int

    def changes_since(self, earlier: "Revision") -> int:
        """About how many shapes were added, removed or restored. A removal and a restoration cancel out."""
        added = self.last_id - earlier.last_id
        return added + abs(added - (self.shapes - earlier.shapes))
