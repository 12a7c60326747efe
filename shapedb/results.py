"""The values that the API returns."""

from dataclasses import dataclass, field
from typing import Any

from shapedb.display import Displayable, short_repr

#: The fields of a `Hit` and of a `Record` that give its size.
MEASURES = ("unit", "width", "height", "area", "perimeter")


@dataclass(frozen=True, kw_only=True)
class Match:
    """How well a shape fits a query, and in what pose.

    To align the shape with the query: swap its left and right if `mirrored`, rotate it by `angle`, and enlarge it by
    `scale`.

    Attributes:
        distance: How unlike the two are. It is 0 for the same shape. Each method has its own scale.
        angle: The rotation in degrees counter-clockwise, from -180 to 180.
        scale: The query's size over the shape's.
        mirrored: Whether the shape's mirror image fits better than the shape.
        method: The method that compared them, such as "refined".
        coverage: For `partial`, the share of the query's outlines that lies on the shape.
        centre: For `partial`, the x and y on the query where the shape's centre goes. Other methods match the centres.
    """

    distance: float
    angle: float
    scale: float
    mirrored: bool
    method: str
    coverage: float | None = None
    centre: tuple[float, float] | None = None


class Stored(Displayable):
    """The base of a result that stands for a stored shape.

    The link to its database is kept in slots, so it is not one of the fields.
    """

    __slots__ = ("_fetch", "_origin")

    def __getstate__(self) -> dict[str, Any]:
        # A copy cannot take the open database along, but it still knows which shape it stands for.
        return vars(self) | {"_origin": getattr(self, "_origin", None)}


@dataclass(frozen=True, kw_only=True)
class Hit(Match, Stored):
    """A stored shape that a search found, with its distance and pose as in a `Match`. It can serve as a query.

    Attributes:
        id: The stored shape's id, which `ShapeDB.get` takes.
        name: Its name.
        label: Its class, or None if it has none.
        metadata: The JSON values that were stored with it.
        unit: The unit of its size, or None if it has no real size.
        width, height, area, perimeter: Its own size, as in a `Record`.
    """

    id: int
    name: str
    label: str | None
    metadata: dict[str, Any]
    unit: str | None = None
    width: float | None = None
    height: float | None = None
    area: float | None = None
    perimeter: float | None = None

    def __repr__(self) -> str:
        return short_repr(self, "id", "name", "label", "distance")


@dataclass(frozen=True, kw_only=True)
class Found(Displayable):
    """A stored shape that appears in a picture.

    Attributes:
        id: The stored shape's id.
        name: Its name.
        label: Its class, or None if it has none.
        score: From 0 to 1. It grows with the share of the outline that has edges along it, and with how unlikely
            those edges are by chance. It is not a probability.
        bbox: The x, y, width and height of the whole shape, hidden parts too, in the picture's pixels with y down.
        angle, scale, mirrored: The pose that lays the stored shape on the picture, as in a `Match`.
        matrix: The affine map, as two rows of three, from a stored point (x, y, 1) to the picture's column and row.
            It includes any tilt, which `angle` and `scale` leave out. The points are those of `ShapeDB.get`.
        runner_up: Another label, or name, that fits the same object about as well.
        unit: "mm" if a sheet or a marker gave the object's size, or else None.
        width, height: That size, along the stored shape's x and y.
        warning: Why this find is in doubt, if it is.
    """

    id: int
    name: str
    label: str | None
    score: float
    bbox: tuple[int, int, int, int]
    angle: float
    scale: float
    mirrored: bool
    matrix: tuple[tuple[float, ...], ...] = ()
    runner_up: str | None = None
    unit: str | None = None
    width: float | None = None
    height: float | None = None
    warning: str | None = None

    def __repr__(self) -> str:
        return short_repr(self, "id", "name", "label", "score", "bbox", *(["warning"] if self.warning else []))


@dataclass(frozen=True, kw_only=True)
class Classification(Displayable):
    """The label that `classify` gives a shape.

    Attributes:
        label: The label, or None if the shape is unknown because no labelled shape is near enough.
        distance: To the nearest shape of the class `nearest_label`. It is infinite if `size_within` let none through.
        runner_up: The nearest other class, if there is one. With `learn`, it is the next likeliest class.
        margin: How much farther that class is. A vote or a model can make it negative.
        method: The method that compared the shapes.
        probability: With `learn`, the probability that the label is right.
        nearest_label: The same as `label` for a known shape. For an unknown one, the label of the nearest shape, or
            with `learn` the likeliest label.
        nearest_id: The id of the stored shape that `distance` was measured to.
    """

    label: str | None
    distance: float
    runner_up: str | None
    margin: float | None
    method: str
    probability: float | None = None
    nearest_label: str | None = None
    nearest_id: int | None = None

    @property
    def unknown(self) -> bool:
        """Whether the shape got no label."""
        return self.label is None

    def __repr__(self) -> str:
        nearest = ["nearest_label"] if self.unknown else []
        return short_repr(self, "label", *nearest, "distance", *([] if self.probability is None else ["probability"]))


@dataclass(frozen=True, kw_only=True)
class Record(Stored):
    """A stored shape's name, label, pose and size. It can serve as a query, and `ShapeDB.get` gives its geometry.

    Attributes:
        id: Its number in the database, which no other shape ever gets.
        name: Its file's name, followed by "#" and a key if the file holds several shapes; or the name given to `add`.
        label: Its class, or None if it has none.
        x, y: Its centroid, in its source's coordinates with y up.
        scale: Its RMS radius in those coordinates: the root mean square distance of its points from the centroid.
        angle: Its orientation in degrees counter-clockwise, by Principal Moment Analysis.
        fold: How many rotations map it onto itself; 0 for a round shape.
        confidence: How far `angle` can be trusted, from 0 to 1.
        metadata: The JSON values that were stored with it.
        unit: The unit of its size, such as "mm". If it is None, sizes are in the source's coordinates, such as pixels.
        width, height: Its extents along the source's x and y.
        area: Its area without its holes, in `unit` squared. Loose points have none.
        perimeter: The length of its outlines, with those of its holes. Loose points have none.
        mask_confidence: How far its outline can be trusted, from 0 to 1. None unless a model segmented its picture.
    """

    id: int
    name: str
    label: str | None
    x: float
    y: float
    scale: float
    angle: float
    fold: int
    confidence: float
    metadata: dict[str, Any]
    unit: str | None = None
    width: float | None = None
    height: float | None = None
    area: float | None = None
    perimeter: float | None = None
    mask_confidence: float | None = None

    def __repr__(self) -> str:
        return short_repr(self, "id", "name", "label")


@dataclass(kw_only=True)
class IngestReport:
    """What an ingest did.

    Attributes:
        added: How many shapes are new.
        replaced: How many stored shapes were replaced by a new reading of their files.
        unchanged: How many stored shapes were left as they were.
        errors: A line for each input that was refused, with the cause.
        ignored: How many files in the folders are of no format that shapedb reads.
        removed: How many shapes were removed, because their files no longer hold them or, with `prune`, are gone.
        moved: How many shapes' files have moved or been renamed. They keep their ids, and count as unchanged too.
        warnings: What was left out, guessed or overruled, each as "file: sentence".
        gone: How many stored files have been deleted from the folders. Their shapes stay, unless `prune` is given.
    """

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    errors: list[str] = field(default_factory=list)
    ignored: int = 0
    removed: int = 0
    moved: int = 0
    warnings: list[str] = field(default_factory=list)
    gone: int = 0


@dataclass(frozen=True, kw_only=True)
class Change:
    """An entry of a database's history.

    Attributes:
        id: The number to give to `undo`.
        time: When it was first committed, in UTC, as in "2025-03-01T14:05:09Z".
        kind: What was done, such as "ingest", "add", "relabel", "review" or "remove".
        added, removed: How many shapes it added and removed. A replaced shape counts in both.
        edited: How many shapes kept their ids, and got another label, name, metadata or size.
        detail: A few words for people, such as the paths or the label given.
    """

    id: int
    time: str
    kind: str
    added: int
    removed: int
    edited: int
    detail: str


@dataclass(frozen=True, kw_only=True)
class TeachReport:
    """What `teach` has learned. Scores are the overlap (IoU) of predicted and true masks, from 0 to 1.

    Attributes:
        examples: How many pictures with masks the database now holds.
        score: The mean score on examples that were held out in turn. None without examples.
        untaught_score: The mean score of the untaught segmenter on the same examples.
        improved: Whether the examples helped. If not, pictures are segmented as they were.
        warnings: What was doubtful about the examples, in sentences.
    """

    examples: int
    score: float | None = None
    untaught_score: float | None = None
    improved: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class CheckReport:
    """What `check` found.

    Attributes:
        shapes: How many shapes the database holds.
        problems: A sentence for each problem that remains.
        repaired: A sentence for each problem that was repaired.
    """

    shapes: int
    problems: list[str]
    repaired: list[str]

    @property
    def ok(self) -> bool:
        """Whether no problem remains."""
        return not self.problems
