"""Format 2: a source remembers its machine, content and options, and a shape the label that ingest found for it."""

import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import sqlalchemy as sa
from alembic import op

from shapedb.ingest.labelling import prefix_of
from shapedb.support.digests import fingerprint

revision = "0002"
down_revision = "0001"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("collection", sa.Column("index_claim", sa.Text))
    op.add_column("shapes", sa.Column("found_label", sa.Text))
    op.create_index("ix_shapes_name", "shapes", ["name"], postgresql_using="hash")
    op.create_table(
        "displaced_labels",
        sa.Column("figure", _ID, primary_key=True, autoincrement=False),
        sa.Column("label", sa.Text, nullable=False),
    )
    _rebuild_sources()
    connection = op.get_bind()
    for batch in _sources_with_shapes(connection):
        guesses = [{"id": source.id, **_guess_options(source, shapes)} for source, shapes in batch]
        connection.execute(sa.text("UPDATE sources SET options = :options, label_from = :rule WHERE id = :id"), guesses)
        # Any other label may have been given by hand, and is kept as if it had.
        found = [{"id": row.id} for source, shapes in batch for row in shapes if _gave(source, row.label)]
        if found:
            connection.execute(sa.text("UPDATE shapes SET found_label = label WHERE id = :id"), found)


def _rebuild_sources() -> None:
    """Two machines may now have one path, and SQLite cannot drop a constraint in place."""
    op.execute("CREATE TABLE shapedb_old_sources AS SELECT * FROM sources")
    op.drop_table("sources")
    op.create_table(
        "sources",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("path", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("machine", sa.BigInteger),
        sa.Column("content", sa.BigInteger, index=True),
        sa.Column("options", sa.Text, nullable=False),
        sa.Column("read_as", sa.BigInteger),
        sa.Column("label_from", sa.Text),
        sa.Column("labelling", sa.BigInteger),
        sa.Column("digest", sa.BigInteger, index=True),
        sa.Index("ix_sources_path", "path", postgresql_using="hash"),
    )
    kept = "id, path, name, digest, labelling"
    # The old digest covered the options too, and was empty when the file had to be read again.
    op.execute(f"INSERT INTO sources ({kept}, options, read_as) SELECT {kept}, '{{}}', digest FROM shapedb_old_sources")
    op.drop_table("shapedb_old_sources")


def _sources_with_shapes(connection: sa.Connection) -> Iterator[list[tuple[Any, list[Any]]]]:
    some_sources = sa.text("SELECT id, path, labelling FROM sources WHERE id > :after ORDER BY id LIMIT 2048")
    their_shapes = sa.text(
        "SELECT id, name, label, metadata, source, loose FROM shapes"
        " WHERE source > :after AND source <= :last ORDER BY source, id"
    )
    after = 0
    while sources := connection.execute(some_sources, {"after": after}).all():
        rows = connection.execute(their_shapes, {"after": after, "last": sources[-1].id})
        shapes = {owner: list(group) for owner, group in itertools.groupby(rows, lambda row: row.source)}
        yield [(source, shapes.get(source.id, [])) for source in sources]
        after = sources[-1].id


def _gave(source: Any, label: str | None) -> bool:
    """Whether --label or --label-from gave this label to the source's shapes."""
    return label is not None and fingerprint(label.encode()) == source.labelling


def _guess_options(source: Any, shapes: Sequence[Any]) -> dict[str, str | None]:
    """What the shapes themselves tell. An ingest that meets the file unchanged finds out the rest."""
    path, options = PurePath(source.path), dict[str, Any]()
    boxes = [json.loads(row.metadata).get("bbox") for row in shapes if row.metadata.startswith('{"bbox":[')]
    if shapes and len(boxes) == len(shapes) and path.suffix.lower() not in (".json", ".geojson"):
        options["split"] = "objects" if _numbered_from_the_top(shapes, boxes) else "labels"
    if shapes and not shapes[0].loose and path.suffix.lower() in (".csv", ".tsv", ".txt", ".xy", ".dat"):
        options["outline"] = True
    rules = {"folder": path.parent.name, "prefix": prefix_of(path.stem)}
    return {"options": json.dumps(options), "rule": next((rule for rule in rules if _gave(source, rules[rule])), None)}


def _numbered_from_the_top(shapes: Sequence[Any], boxes: Sequence[list[float]]) -> bool:
    """`--split objects` counts down each page, where `--split labels` names the values."""
    pages: dict[str, list[tuple[int, float]]] = {}
    for row, box in zip(shapes, boxes, strict=True):
        page, _, key = (row.name.rpartition("#")[2] if "#" in row.name else "1").rpartition("/")
        if not key.isdecimal() or key.startswith("0"):
            return False
        pages.setdefault(page, []).append((int(key), box[1]))
    return all(a[1] <= b[1] for page in pages.values() for a, b in itertools.pairwise(sorted(page)))
