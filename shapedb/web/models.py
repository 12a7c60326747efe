"""The API's parameters and responses. Their names, docstrings and descriptions appear in the OpenAPI schema."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from shapedb.config import Keep, Polarity, Split, Unit
from shapedb.matching.registry import AUTO, CHOICES
from shapedb.pictures.centring import centred, half_extent, svg_path
from shapedb.results import Match
from shapedb.shape import Shape
from shapedb.storage.browsing import Subset

MOST_HITS, MOST_LISTED = 100, 200
LONGEST_LABEL, LONGEST_NAME = 200, 500


class Drawing(BaseModel):
    """SVG path data, made by the server, that fits in the square from -reach to reach."""

    path: str
    reach: float
    loose: bool = Field(description="Whether the path is dots, to be stroked with round caps.")

    @classmethod
    def of(cls, shape: Shape, match: Match | None = None) -> "Drawing":
        """The drawing of any shape. With `match`, it is aligned with the drawing of the query."""
        return cls.of_centred(centred(shape, match))

    @classmethod
    def of_centred(cls, shape: Shape) -> "Drawing":
        """The drawing of a shape that is already near the origin, at a scale where the RMS radius is about 1."""
        return cls(path=svg_path(shape), reach=round(100 * half_extent(shape), 1), loose=shape.loose)


class StoredShape(BaseModel):
    """A stored shape, with its size and its drawing."""

    id: int
    name: str
    label: str | None
    metadata: dict[str, Any]
    unit: str | None
    width: float | None
    height: float | None
    area: float | None
    perimeter: float | None
    mask_confidence: float | None = Field(
        default=None, description="In a list or alone: how far to trust a model's outline."
    )
    drawing: Drawing


class Found(StoredShape):
    """A hit. Its drawing is posed as it lies on the query's."""

    distance: float
    angle: float
    scale: float
    mirrored: bool
    coverage: float | None = Field(
        default=None, description="For `partial`: the share of the query's outline that matched."
    )
    matched: str | None = Field(
        default=None, description="For `partial`: the stretches that matched, as SVG path data."
    )


class Verdict(BaseModel):
    """The label of the nearest labelled hit, and how far to trust it."""

    label: str
    agreeing: int = Field(description="How many of the voters have this label.")
    voters: int = Field(description="The nearest labelled hits, up to five.")
    runner_up: str | None = Field(description="The nearest other label among the voters.")
    far: bool | None = Field(
        description="Whether the query is farther from this label's shapes than they are from each other. "
        "Null if they are too few to tell."
    )


class Answer(BaseModel):
    """The result of a search, with the nearest hit first."""

    query: str
    parts: int = Field(description="How many shapes the file holds.")
    method: str
    drawing: Drawing
    hits: list[Found]
    warnings: list[str] = Field(description="What was left out or guessed in reading the query.")
    verdict: Verdict | None = Field(default=None, description="With `verdict=true`, if any hit has a label.")


class Changed(StoredShape):
    """A stored shape after a change that can be undone."""

    undo: str = Field(description="What `POST /api/undo/{ticket}` takes to undo this.")


class Added(Changed):
    """A shape that has just been added."""

    warnings: list[str] = Field(description="What was left out or guessed in reading the file.")


class Page(BaseModel):
    """One page of a list of stored shapes."""

    shapes: list[StoredShape]
    more: bool
    total: int = Field(description="How many shapes there are on all pages.")


class Mark(BaseModel):
    """A shape on the map, which runs from 0 to 1 with y up."""

    id: int
    name: str
    label: str | None
    x: float
    y: float
    cluster: int
    outlier: bool
    suspect: bool = Field(description="Whether its label looks wrong.")
    suggested: str | None
    hue: int | None = Field(description="The colour of its label in degrees, or of its cluster if none has a label.")
    drawing: Drawing


class Map(BaseModel):
    """The shapes, or a sample of them, laid out by t-SNE."""

    method: str
    shapes: int = Field(description="How many there are. The marks may be a sample of them.")
    room: float = Field(description="How wide each mark may be drawn.")
    marks: list[Mark]
    notes: list[str]


class Sighting(BaseModel):
    """A stored shape that appears in a picture."""

    id: int
    name: str
    label: str | None
    score: float
    bbox: list[float] = Field(description="x, y, width and height in the picture's pixels, with y down.")
    angle: float
    scale: float
    mirrored: bool
    matrix: list[list[float]] = Field(
        description="Two rows of three: from a stored x, y and 1 to the picture's pixels."
    )
    runner_up: str | None = Field(description="Another label that fits the same object about as well.")
    path: str = Field(description="Its outlines in the picture's pixels, as SVG path data.")


class Scene(BaseModel):
    """An uploaded picture's size in pixels, and the stored shapes that appear in it."""

    query: str
    width: int
    height: int
    found: list[Sighting]
    warnings: list[str]


class Info(BaseModel):
    """What the database holds, and what the server allows."""

    shapes: int
    labels: dict[str, int]
    methods: list[str]
    writable: bool
    unlabelled: int
    doubtful: int = Field(description="How many outlines have a confidence under 0.8.")
    reviewed: int = Field(description="How many outlines a person has corrected or accepted.")
    taught: bool = Field(description="Whether the segmenter has been taught.")
    reading: dict[str, Any] = Field(description="The reading options that apply where a request gives none.")
    originals: str | None = Field(description="The name of the folder that keeps added files, if the server may add.")


class Labelling(BaseModel):
    """A shape's new label, or null for none."""

    label: str | None = Field(max_length=LONGEST_LABEL)


class Comparing(BaseModel):
    """The parameters that say how shapes are compared, and with which label's shapes."""

    model_config = ConfigDict(extra="forbid")

    method: Literal[CHOICES] = AUTO  # type: ignore[valid-type]
    upright: bool = False
    mirror: bool | None = None
    label: str | None = None


class Searching(Comparing):
    """The parameters of a search."""

    k: int = Field(10, ge=1, le=MOST_HITS)
    diffuse: bool = False
    without: list[int] = Field(default=[], max_length=MOST_HITS, description="Ids that are not wanted among the hits.")
    verdict: bool = False


class Browsing(BaseModel):
    """The parameters that select and order stored shapes."""

    label: str | None = None
    name: str = Field(default="", max_length=LONGEST_NAME, description="Any part of it, in any case.")
    only: Subset | None = Field(default=None, description="`unreviewed` and `doubtful` list the least confident first.")


class Paging(Browsing):
    """The parameters of one page of a list."""

    limit: int = Field(24, ge=1, le=MOST_LISTED)
    offset: int = Field(default=0, ge=0, lt=2**63)


class Reading(BaseModel):
    """The parameters that say how a file is read. They are the reading options of docs/formats.md."""

    model_config = ConfigDict(extra="forbid")

    polarity: Polarity | None = None
    outline: bool | None = None
    keep: Keep | None = None
    split: Split | None = None
    # DINOv2 is left out, since a request must not make the server download a model.
    segmenter: Literal["auto", "threshold", "network", "edges"] | None = None
    threshold: float | None = None
    crop: list[int] | None = None
    min_area: float | None = None
    drop_edge: bool | None = None
    fill: bool | None = None
    channel: str | None = Field(default=None, max_length=LONGEST_LABEL)
    ignore_value: int | None = None
    sheet: str | None = Field(default=None, max_length=LONGEST_LABEL)
    marker: float | None = None
    unit: Unit | None = None
    pixel_size: float | None = None
    layers: list[str] | None = None
    skip_layers: list[str] | None = None
    id_column: str | None = None
    label_column: str | None = None
    y_down: bool | None = None
    encoding: str | None = None

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as the keyword arguments of the library."""
        given = self.model_dump(include=set(Reading.model_fields), exclude_none=True)
        return given | ({"channel": int(self.channel)} if self.channel and self.channel.isdecimal() else {})


class Extracting(Reading):
    """The parameters that pick one shape of an uploaded file."""

    part: int = Field(1, ge=1, description="Which shape of a file that holds several.")


class SearchingUpload(Searching, Extracting):
    """The parameters of a search from an uploaded file."""


class Adding(Extracting):
    """The parameters of adding an uploaded file."""

    label: str | None = Field(default=None, max_length=LONGEST_LABEL)
