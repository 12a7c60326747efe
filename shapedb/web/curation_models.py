"""The API's parameters and responses for reviewing, labelling, classifying and downloading many shapes."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, Field, FiniteFloat

from shapedb.results import Change
from shapedb.support.spreadsheets import SpreadsheetFormat
from shapedb.web.models import Drawing, Labelling, Reading, StoredShape

Cell: TypeAlias = str | bool | int | float | None

_MOST_STROKES, _MOST_STROKE_POINTS = 200, 5000


class Ids(BaseModel):
    """Some stored shapes."""

    ids: list[int]


class LabellingMany(Ids, Labelling):
    """Some stored shapes, and their new label or null for none."""


class Undoable(BaseModel):
    """A change that has been made."""

    undo: str = Field(description="What `POST /api/undo/{ticket}` takes to undo this.")


class ChangedMany(Undoable):
    """A change to several shapes."""

    shapes: int = Field(description="How many of the ids were stored.")


class PastChange(Undoable):
    """An entry of the history."""

    change: Change


class Outline(BaseModel):
    """An outline on a canvas."""

    path: str = Field(description="SVG path data, in the canvas's pixels.")


class Canvas(Outline):
    """A part of a stored shape's photograph, with the outline. The centre of its first pixel is at 0, 0."""

    image: str = Field(description="A JPEG as a data URL.")
    width: int
    height: int


class Stroke(BaseModel):
    """A click or a line on a canvas."""

    tool: Literal["add", "remove", "trace"] = Field(description="`trace` is a polygon that replaces the outline.")
    points: Annotated[list[tuple[FiniteFloat, FiniteFloat]], Field(min_length=1, max_length=_MOST_STROKE_POINTS)]
    radius: float = Field(10, gt=0, le=200)
    follow_edges: bool = Field(True, description="Whether the change spreads from the brush to the picture's edges.")


class Correction(BaseModel):
    """The strokes that correct an outline, in order. None at all accept it as it is."""

    strokes: list[Stroke] = Field(max_length=_MOST_STROKES)


class Suggestion(StoredShape):
    """An unlabelled shape."""

    confidence: float | None = Field(
        description="1 less the ratio of its distances to the label and to the next class. Not a probability."
    )


class SuggestionGroup(BaseModel):
    """Unlabelled shapes that are nearest to one label. If that is null, they are near none, but like each other."""

    label: str | None
    likely: bool
    shapes: list[Suggestion]


class Suggestions(BaseModel):
    """Some of the unlabelled shapes, in groups."""

    groups: list[SuggestionGroup]
    next: int | None = Field(description="The `after` that gives the next shapes, if there are more.")


class Classifying(Reading):
    """The parameters of classifying an uploaded file."""

    max_distance: FiniteFloat | None = Field(None, ge=0, description="A shape beyond it gets no label.")


class Classified(BaseModel):
    """A shape of an uploaded file, with its label and its size."""

    name: str
    label: str | None = Field(description="Null if it is unknown.")
    nearest_label: str
    distance: float
    runner_up: str | None
    margin: float | None
    unit: str | None
    width: float
    height: float
    area: float | None
    perimeter: float | None
    mask_confidence: float | None
    warnings: list[str]
    drawing: Drawing


class ClassifiedFile(BaseModel):
    """The shapes of an uploaded file, and a line for each part of it that gave none."""

    shapes: list[Classified]
    refused: list[str]


class Table(BaseModel):
    """What to put in a spreadsheet: stored shapes, rows of the client's own, or both side by side."""

    format: SpreadsheetFormat
    ids: list[int] | None = None
    columns: list[str] = []
    rows: list[list[Cell]] = []
