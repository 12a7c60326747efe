"""Format 1: shapes, their descriptors, their source files and the history that indexes follow."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "collection",
        sa.Column("uid", sa.Text, primary_key=True),
        sa.Column("index_key", sa.Text, nullable=False),
        sa.Column("settings", sa.Text, nullable=False),
        sa.Column("unfinished_copy", sa.Text),
    )
    op.create_table(
        "revisions",
        sa.Column("number", _ID, primary_key=True, autoincrement=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("stamp", "last_id", "shapes")),
    )
    op.create_table(
        "removals",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("revision", sa.BigInteger, nullable=False, index=True),
    )
    op.create_table(
        "sources",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("path", sa.Text, nullable=False, unique=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("digest", sa.BigInteger, index=True),
        sa.Column("labelling", sa.BigInteger),
    )
    op.create_table(
        "shapes",
        sa.Column("id", _ID, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("metadata", sa.Text, nullable=False),
        sa.Column("source", sa.BigInteger, index=True),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("x", "y", "scale", "angle", "confidence")),
        sa.Column("fold", sa.Integer, nullable=False),
        sa.Column("loose", sa.Boolean, nullable=False),
        sa.Column("checksum", sa.BigInteger, nullable=False),
        sa.Index("ix_shapes_label", "label", "id"),
    )
    for table in ("moments", "features", "geometries"):
        op.create_table(
            table,
            sa.Column("id", _ID, primary_key=True, autoincrement=False),
            sa.Column("data", sa.LargeBinary, nullable=False),
        )
