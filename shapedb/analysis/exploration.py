"""Exploring a collection: its t-SNE map, clusters, mean shapes, outliers and labels that look wrong."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from shapedb import display
from shapedb.analysis import anomalies, maps
from shapedb.analysis.clusters import CLEARLY_APART, cluster_points, merge_copies
from shapedb.analysis.mean_shapes import mean_shape, posed_shape
from shapedb.analysis.neighbours import Sample
from shapedb.shape import Integers, Real, Shape
from shapedb.support.progress import Progress
from shapedb.support.text import label_text

if TYPE_CHECKING:
    from pandas import DataFrame

# A mean shape hardly changes after this many members.
_MOST_AVERAGED = 40
# Below this `Exploration.agreement`, a label that the neighbours contradict may as well be right as wrong.
_LEAST_AGREEMENT = 0.8


@dataclass(frozen=True, kw_only=True)
class Place:
    """One explored shape: where it is on the map, and what its neighbours say of it.

    Attributes:
        id: The stored shape's id.
        name: Its name.
        label: Its class, or None if it has none.
        x, y: Its position on the map, from 0 to 1 with y up.
        cluster: The number of its cluster. The largest is 1.
        isolation: Its mean distance to its three nearest shapes, over the usual such distance.
        outlier: Whether it is unlike all other shapes.
        suspect: Whether its label looks wrong.
        suggested: The label that its neighbours give it, if its own is missing or looks wrong.
        votes: How many of its five nearest labelled shapes have the suggested label.
        nearest: The id of the nearest shape with the suggested label, or else of the nearest of all.
        distance: To that shape.
    """

    id: int
    name: str
    label: str | None
    x: float
    y: float
    cluster: int
    isolation: float
    outlier: bool
    suspect: bool
    suggested: str | None
    votes: int | None
    nearest: int | None
    distance: float | None


@dataclass(frozen=True, kw_only=True)
class Group:
    """A class or a cluster of an exploration.

    Attributes:
        name: A class's label, or a cluster's number as text.
        shapes: How many of the explored shapes it has.
        typical: The id of its most typical shape.
        spread: The mean distance from the typical shape to the others, or None if there are no others.
        mean: The mean shape: at the origin, with an RMS radius of about 1, and with the rotation of the typical shape.
        aligned: The shapes that were averaged, aligned with the mean.
    """

    name: str
    shapes: int
    typical: int
    spread: float | None
    mean: Shape = field(compare=False, repr=False)
    aligned: list[Shape] = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Exploration(display.Displayable):
    """A map of a collection, with its clusters, mean shapes, outliers and doubtful labels.

    Attributes:
        method: The method that compared the shapes.
        shapes: How many shapes passed the filter.
        seed: The seed of the sample and the map.
        separation: The clusters' mean silhouette coefficient on the map, up to 1. Under 0.6 they are not clearly apart.
        agreement: The share of labelled shapes whose nearest labelled neighbour has their label.
        notes: What limits these results, in sentences.
        places: The shapes that were explored. If they are fewer than `shapes`, they are a random sample.
        classes: A group for each label, in the order of the labels.
        clusters: A group for each cluster, the largest first.
    """

    method: str
    shapes: int
    seed: int
    separation: float | None
    agreement: float | None
    notes: list[str]
    places: list[Place]
    classes: list[Group]
    clusters: list[Group]

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in ("places", "classes", "clusters", "outliers", "suspects")}
        return display.short_repr(self, "method", "shapes", **counts)

    @property
    def outliers(self) -> list[Place]:
        """The shapes that are unlike all others, the most isolated first."""
        return sorted((place for place in self.places if place.outlier), key=lambda place: -place.isolation)

    @property
    def suspects(self) -> list[Place]:
        """The shapes whose labels look wrong, the clearest cases first."""
        suspects = (place for place in self.places if place.suspect)
        return sorted(suspects, key=lambda place: (-(place.votes or 0), place.distance))

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each `Place`, and with the numbers of its class and its cluster."""
        return display.frame_of(self)

    def save_report(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the report of `shapedb explore -o`: one HTML file, with the map, the mean shapes and the odd cases.

        Args:
            path: A name that ends in .html.
            force: Overwrite even a file that shapedb did not write.

        Raises:
            UsageError: The file may not be overwritten, or the database can no longer be read.
        """
        display.save_report(self, path, force)


def group_columns(group: Group | None, prefix: str = "") -> dict[str, Any]:
    """A group's numbers by column name. They are all None if there is no group."""
    return {prefix + column: getattr(group, column, None) for column in ("shapes", "typical", "spread")}


def place_rows(result: Exploration) -> list[dict[str, Any]]:
    """A row for each shape, which also has the numbers of its class and of its cluster."""
    classes = {group.name: group for group in result.classes}
    return [
        vars(place)
        | group_columns(classes.get(place.label or ""), "class_")
        | group_columns(result.clusters[place.cluster - 1], "cluster_")
        for place in result.places
    ]


def explore(sample: Sample, clusters: int | None, seed: int, progress: Progress) -> Exploration:
    """Map, cluster and check a sample of shapes.

    Args:
        sample: At least one shape, with the method that compares them.
        clusters: How many clusters to make, or None to choose the number.
        seed: Seeds the map, and the choice of the members that each mean shape averages.
        progress: Told how many shapes have had their neighbours found.
    """
    neighbours = sample.neighbours(progress)
    weights = maps.affinities(neighbours)
    points = maps.tsne(weights, seed)
    numbers, separation = cluster_points(points if clusters else merge_copies(points, neighbours), clusters)
    # Removing overlaps would close the gaps between clusters, so clusters that are real are kept apart.
    kept_apart = numbers if (separation or 0) >= CLEARLY_APART else np.zeros_like(numbers)
    map_points = maps.remove_overlaps(points, kept_apart, seed)
    labels = [label_text(row.label) or None for row in sample.rows]
    isolation, votes = anomalies.isolation(neighbours), anomalies.suggest_labels(neighbours, labels)
    is_outlier, places = anomalies.are_outliers(isolation), []
    for position, (row, point) in enumerate(zip(sample.rows, map_points.tolist(), strict=True)):
        vote, nearest, distance = votes.get(position), None, None
        if vote:
            nearest, distance = sample.rows[vote.nearest].id, vote.distance
        elif len(sample) > 1:
            nearest = sample.rows[neighbours.positions[position, 0]].id
            distance = float(neighbours.distances[position, 0])
        places.append(
            Place(
                id=row.id,
                name=row.name,
                label=labels[position],
                x=point.real,
                y=point.imag,
                cluster=int(numbers[position]),
                isolation=float(isolation[position]),
                outlier=is_outlier[position],
                suspect=bool(vote and labels[position]),
                suggested=vote.label if vote else None,
                votes=vote.votes if vote else None,
                nearest=nearest,
                distance=distance,
            )
        )

    def groups(keys: Sequence[str | None] | Sequence[int]) -> list[Group]:
        members: dict[str | int, list[int]] = {}
        for position, key in enumerate(keys):
            if key is not None:
                members.setdefault(key, []).append(position)
        return [
            _group(sample, str(key), np.array(positions), weights[positions][:, positions].sum(axis=1), seed)
            for key, positions in sorted(members.items())
        ]

    agreement = anomalies.agreement(neighbours, labels)
    return Exploration(
        method=sample.comparison.method,
        shapes=sample.total,
        seed=seed,
        separation=separation,
        agreement=agreement,
        notes=_notes(sample, labels, separation, agreement),
        places=places,
        classes=groups(labels),
        clusters=groups(numbers.tolist()),
    )


def _group(sample: Sample, name: str, members: Integers, affinities: Real, seed: int) -> Group:
    """Summarize the shapes at the positions `members`. The typical one has the highest total affinity to the rest."""
    typical = int(members[np.argmax(affinities)])
    others = members[members != typical]
    aligned, spread = [posed_shape(sample.described[typical])], None
    if len(others):
        spread = float(sample.distances_from(typical, others).mean())
        averaged = np.random.default_rng(seed).permutation(others)[: _MOST_AVERAGED - 1]
        aligned += map(
            posed_shape, [sample.described[position] for position in averaged], sample.poses_onto(typical, averaged)
        )
    mean = mean_shape(aligned[0], aligned)
    return Group(
        name=name, shapes=len(members), typical=sample.rows[typical].id, spread=spread, mean=mean, aligned=aligned
    )


def _notes(
    sample: Sample, labels: Sequence[str | None], separation: float | None, agreement: float | None
) -> list[str]:
    """Sentences that tell the user what limits the results."""
    notes = []
    if len(sample) < sample.total:
        notes.append(
            f"This is a random sample of {len(sample):,} of the {sample.total:,} shapes; the rest play no part."
        )
    if len(sample) <= anomalies.VOTERS:
        notes.append("There are too few shapes to judge clusters, outliers or labels.")
        return notes
    if separation is not None and separation < CLEARLY_APART:
        notes.append("The clusters are not clearly apart: the shapes vary gradually, and other cuts would do as well.")
    if not anomalies.has_large_classes(labels):
        notes.append("Most of the shapes explored share their label with too few others for a wrong one to show.")
    elif agreement is not None and agreement < _LEAST_AGREEMENT:
        notes.append(
            f"Only {agreement:.0%} of labelled shapes have their nearest neighbour's label, so the classes overlap: "
            "a label that looks wrong may be right, and a wrong one may not show."
        )
    return notes
