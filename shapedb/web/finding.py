"""The stored shapes that appear in an uploaded picture."""

from fastapi import UploadFile

from shapedb.config import ReadOptions
from shapedb.database import ShapeDB
from shapedb.errors import InputError
from shapedb.pictures.stretches import outlines_in_image
from shapedb.pictures.thumbnails import polylines
from shapedb.readers.images.raster import frames
from shapedb.web.listing import drawn
from shapedb.web.models import Scene, Sighting
from shapedb.web.uploads import DECODING, name_of


def scene(db: ShapeDB, file: UploadFile) -> Scene:
    name = name_of(file)
    with DECODING:
        try:
            pictures = frames(file.file.read(), ReadOptions())
            first, more = next(pictures, None), next(pictures, None)
            if first is None:
                raise InputError("it holds no picture")
            finds = db.find(first.pixels)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    found = [
        Sighting(**vars(each), path=polylines(outlines_in_image(shape, each), closed=True))
        for each, shape in drawn(db, finds)
    ]
    warnings = [*first.warnings, *(["it holds several pictures, and only the first was searched"] if more else [])]
    return Scene(query=name, width=first.pixels.shape[1], height=first.pixels.shape[0], found=found, warnings=warnings)
