"""The parameters and the results of the API's long jobs. Their names and texts appear in the OpenAPI schema."""

from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from shapedb.analysis.metrics import ClassScore, Confusion, Mistake
from shapedb.analysis.thresholds import ThresholdCost
from shapedb.results import TeachReport
from shapedb.web.models import LONGEST_LABEL, Reading

JobKind: TypeAlias = Literal["add", "reread", "teach", "duplicates", "score"]


class Upload(BaseModel):
    """A set of files that is being sent."""

    id: str


class AddingFiles(BaseModel):
    """How to label and read the files of an upload."""

    label_from: Literal["folders", "folder", "prefix"] | None = Field(
        None, description="`folders` is `folder` if the files are in several, and otherwise no rule."
    )
    label: str | None = Field(default=None, max_length=LONGEST_LABEL)
    reading: Reading = Reading()


class Rereading(BaseModel):
    """Which shapes' files to read again, and with which options on top of those that they remember."""

    ids: list[int]
    reading: Reading = Reading()


class Ingested(BaseModel):
    """What adding or reading files has done so far. The counts are of shapes."""

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    removed: int = 0
    first_id: int | None = Field(default=None, description="The id of the first shape that was added.")
    refused: list[str] = Field(default=[], description="Each as 'file: reason'.")
    warnings: list[str] = Field(default=[], description="What was left out or guessed, each as 'file: sentence'.")


class Score(BaseModel):
    """How often a labelled shape's nearest other shape has its label. The fields are those of `evaluate`."""

    method: str
    queries: int
    accuracy: float
    max_distance: float | None
    known_accepted: float | None
    unknown_rejected: float | None
    thresholds: list[ThresholdCost]
    known_queries: int
    classes: list[ClassScore]
    confusions: list[Confusion]
    mistakes: list[Mistake]


class Job(BaseModel):
    """A long job. Of the results, it has the one that belongs to its kind."""

    id: str
    kind: JobKind
    state: Literal["running", "done", "cancelled", "failed"] = "running"
    stage: str = Field(default="Starting", description="What it is doing, in a few words.")
    done: int = 0
    total: int = Field(default=0, description="0 while it is unknown.")
    error: str | None = None
    undo: str | None = Field(
        default=None, description="What `POST /api/undo/{ticket}` takes to undo its changes, if any."
    )
    ingested: Ingested | None = None
    taught: TeachReport | None = None
    duplicates: list[list[int]] | None = Field(default=None, description="The ids of each group of copies.")
    score: Score | None = None
