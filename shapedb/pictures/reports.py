"""The HTML reports of an evaluation and an exploration, with their shapes and photographs from the database."""

from collections.abc import Sequence
from pathlib import Path

from shapedb.analysis.exploration import Exploration
from shapedb.analysis.metrics import MISTAKES_DRAWN, Evaluation, Mistake
from shapedb.database.connection import Connection
from shapedb.display import context_of
from shapedb.errors import UsageError
from shapedb.pictures import stored
from shapedb.pictures.evaluation import Pictured, evaluation_page
from shapedb.pictures.exploration import exploration_page, photographed_ids
from shapedb.support.arguments import PathLike
from shapedb.support.files import write_output

# The longer side of a photograph in pixels. With the numbers of photographs, these bound a report's size.
_MISTAKE_SIDE, _EXPLORED_SIDE = 240, 144


def write_report(result: Evaluation | Exploration, path: PathLike, *, force: bool) -> None:
    """Write a result's report. Raises UsageError if the file may not be overwritten, or the shapes are gone."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{path}: a report's name ends in .html")
    with stored.required_database_of(result) as connection:
        connection.check_output(path, force=force)
        page = report_page(connection, result)
    with write_output(path) as draft:
        draft.write_text(page, encoding="utf-8", newline="")


def report_page(connection: Connection, result: Evaluation | Exploration) -> str:
    """A result's report as a self-contained HTML page."""
    name = Path(connection.store.name).name
    if isinstance(result, Evaluation):
        pairs = pictured_mistakes(connection, result, result.mistakes[:MISTAKES_DRAWN], _MISTAKE_SIDE)
        return evaluation_page(name, result, pairs)
    shapes = stored.required_shapes(connection, (place.id for place in result.places))
    photographs = stored.encoded_photographs(connection, photographed_ids(result), _EXPLORED_SIDE)
    return exploration_page(name, result, shapes.__getitem__, photographs)


def pictured_mistakes(
    connection: Connection, result: Evaluation, mistakes: Sequence[Mistake], side: int
) -> list[tuple[Pictured, Pictured]]:
    """For each mistake, its query and the nearest shape of the predicted class."""
    ids = {i for mistake in mistakes for i in (mistake.id, mistake.nearest_id) if i is not None}
    shapes, photographs = stored.required_shapes(connection, ids), stored.encoded_photographs(connection, ids, side)
    context = context_of(result)

    def query_of(mistake: Mistake) -> Pictured:
        if mistake.id is not None:
            return Pictured(shapes[mistake.id], photographs.get(mistake.id))
        assert context is not None
        query = context.held_out[mistake.name]
        return Pictured(query.shape, stored.held_out_photograph(connection, query, side))

    return [(query_of(each), Pictured(shapes[each.nearest_id], photographs.get(each.nearest_id))) for each in mistakes]
