"""Classifying every shape of an uploaded file."""

import itertools

from fastapi import UploadFile

from shapedb.database import ShapeDB
from shapedb.descriptors.measuring import size_of
from shapedb.errors import InputError, ShapeDBError
from shapedb.readers import read_bytes
from shapedb.results import MEASURES
from shapedb.shape import Shape
from shapedb.standalone import describer_for
from shapedb.support.text import storable
from shapedb.web.curation_models import Classified, ClassifiedFile, Classifying
from shapedb.web.models import Drawing
from shapedb.web.uploads import DECODING, MOST_PARTS, name_of, warnings_of


def classify_upload(db: ShapeDB, file: UploadFile, options: Classifying) -> ClassifiedFile:
    """The nearest label of each of a file's first `MOST_PARTS` shapes. A part that cannot be read is listed."""
    if not db.labels():
        raise ShapeDBError("no stored shape has a label to classify by")
    name, context = name_of(file), describer_for(db.settings, options.keywords()).context
    with DECODING:
        items = list(itertools.islice(read_bytes(file.file.read(), name, context), MOST_PARTS + 1))
    refused = [storable(str(item)) for item in items[:MOST_PARTS] if isinstance(item, InputError)]
    if len(items) > MOST_PARTS:
        refused.append(f"{name}: only its first {MOST_PARTS:,} shapes were classified")
    shapes, limit = [item for item in items[:MOST_PARTS] if isinstance(item, Shape)], options.max_distance
    rows = [
        Classified(
            name=storable(shape.name),
            label=answer.label if limit is None or answer.distance <= limit else None,
            nearest_label=answer.label or "",
            distance=answer.distance,
            runner_up=answer.runner_up,
            margin=answer.margin,
            mask_confidence=shape.mask_confidence,
            warnings=warnings_of(shape),
            drawing=Drawing.of(shape),
            **{key: value for key, value in size_of(shape)._asdict().items() if key in MEASURES},
        )
        for shape, answer in zip(shapes, db.classify_many(shapes), strict=True)
    ]
    return ClassifiedFile(shapes=rows, refused=refused)
