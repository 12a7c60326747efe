"""What the API takes and gives."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from shapedb.config import Keep, Polarity
from shapedb.matching.registry import AUTO, CHOICES
from shapedb.pictures.layout import centred, reach, svg_path
from shapedb.results import Match
from shapedb.shape import Shape

MOST_HITS, MOST_LISTED, LONGEST_LABEL = 100, 200, 200


class Drawing(BaseModel):
    """SVG path data, made by the server, that fits in the square from -reach to reach."""

    path: str
    reach: float
    loose: bool = Field(description="Whether the path is dots, to be stroked with round caps.")

    @classmethod
    def of(cls, shape: Shape, match: Match | None = None) -> "Drawing":
        unit = centred(shape, match)
        return cls(path=svg_path(unit), reach=round(100 * reach(unit), 1), loose=shape.loose)


class StoredShape(BaseModel):
    id: int
    name: str
    label: str | None
    metadata: dict[str, Any]
    unit: str | None
    width: float | None
    height: float | None
    area: float | None
    perimeter: float | None
    drawing: Drawing


class Found(StoredShape):
    """A hit. Its drawing is posed as it lies on the query's."""

    distance: float
    angle: float
    scale: float
    mirrored: bool


class Answer(BaseModel):
    query: str
    parts: int = Field(description="How many shapes the file holds.")
    method: str
    drawing: Drawing
    hits: list[Found]
    warnings: list[str] = Field(description="What was left out or guessed in reading the query.")


class Added(StoredShape):
    warnings: list[str] = Field(description="What was left out or guessed in reading the file.")


class Page(BaseModel):
    shapes: list[StoredShape]
    more: bool


class Info(BaseModel):
    shapes: int
    labels: dict[str, int]
    methods: list[str]
    writable: bool


class Labelling(BaseModel):
    label: str | None = Field(max_length=LONGEST_LABEL)


class Searching(BaseModel):
    model_config = ConfigDict(extra="forbid")

    k: int = Field(10, ge=1, le=MOST_HITS)
    method: Literal[CHOICES] = AUTO  # type: ignore[valid-type]
    upright: bool = False
    mirror: bool | None = None
    diffuse: bool = False
    label: str | None = None


class Extracting(BaseModel):
    model_config = ConfigDict(extra="forbid")

    polarity: Polarity | None = None
    outline: bool | None = None
    keep: Keep | None = None
    part: int = Field(1, ge=1, description="Which shape of a file that holds several.")


class SearchingUpload(Searching, Extracting):
    pass


class Adding(Extracting):
    label: str | None = Field(None, max_length=LONGEST_LABEL)
