"""A view of the page as a spreadsheet."""

import json
from collections.abc import Iterator

from shapedb.database import ShapeDB
from shapedb.errors import UsageError
from shapedb.ingest.reviewed import REVIEWED
from shapedb.results import MEASURES
from shapedb.support.spreadsheets import spreadsheet_bytes
from shapedb.web.curation_models import Table

_SHAPE_COLUMNS = ("id", "name", "label", *MEASURES, "mask_confidence")
# With more metadata keys than this, they share one column of JSON.
_MOST_METADATA_COLUMNS = 100


def spreadsheet(db: ShapeDB, table: Table) -> bytes:
    """The table's rows. With `ids`, each starts with its stored shape's fields, and ends with that shape's metadata."""
    if any(len(row) != len(table.columns) for row in table.rows):
        raise UsageError("each row must have a value for each column")
    if table.ids is None:
        return spreadsheet_bytes(table.columns, table.rows, table.format)
    if table.columns and len(table.rows) != len(table.ids):
        raise UsageError("there must be a row for each id")
    records = {record.id: record for record in db.records(ids=table.ids)}
    keys = [key for key in dict.fromkeys(key for each in records.values() for key in each.metadata) if key != REVIEWED]
    header = [*_SHAPE_COLUMNS, "outline_reviewed", *table.columns]
    is_spread = len(keys) <= _MOST_METADATA_COLUMNS

    def rows(ids: list[int]) -> Iterator[list[object]]:
        for at, shape_id in enumerate(ids):
            if record := records.get(shape_id):
                fields, metadata = [getattr(record, name) for name in _SHAPE_COLUMNS], record.metadata
                last = [metadata.get(key) for key in keys] if is_spread else [json.dumps(metadata, ensure_ascii=False)]
                yield [*fields, REVIEWED in metadata, *(table.rows[at] if table.columns else ()), *last]

    last_columns = [f"metadata.{key}" if key in header else key for key in keys] if is_spread else ["metadata"]
    return spreadsheet_bytes([*header, *last_columns], rows(table.ids), table.format)
