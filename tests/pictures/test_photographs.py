"""An outline must lie on its own object in the picture, or there must be no picture."""

import io
import zipfile

import numpy as np
import photographs as scenes
import pytest
import tifffile
from figures import FLAG, blob, mask, polygon, save_scan
from PIL import Image, ImageDraw

from shapedb import ShapeDB
from shapedb.database.api import connection_of
from shapedb.pictures.photographs import photograph, photographs

FLAG_PIXELS = np.pad(mask(), ((0, 0), (0, 90))).astype(np.uint8) * 255
TRIANGLE_PIXELS = np.pad(mask(polygon(3, 90) + (140 + 120j)), ((0, 0), (90, 0))).astype(np.uint8) * 255


def png(pixels):
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "PNG")
    return encoded.getvalue()


def covered(photo):
    inside = np.zeros(photo.pixels.shape[:2], bool)
    for ring in photo.outlines:
        drawn = Image.new("1", inside.shape[::-1])
        ImageDraw.Draw(drawn).polygon(np.rint(ring).ravel().tolist(), fill=1)
        inside ^= np.array(drawn)
    return inside


def overlap(first, second):
    return (first & second).sum() / (first | second).sum()


def all_photographs(db):
    """By name, after checking that asking for one and asking for all agree."""
    together = dict(photographs(connection_of(db), [record.id for record in db.records()]))
    for record in db.records():
        alone = photograph(connection_of(db), record.id)
        assert (alone and alone.jpeg(64)) == (together[record.id].jpeg(64) if record.id in together else None)
    return {record.name: together.get(record.id) for record in db.records()}


def test_outlines_lie_on_rotated_stretched_paged_and_zipped_pictures(db, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    exif = Image.Exif()
    exif[0x0112], exif[0x010F] = 6, "A private camera"
    Image.fromarray(FLAG_PIXELS).save(folder / "rotated.png", exif=exif)
    Image.fromarray(FLAG_PIXELS).save(folder / "fax.png", dpi=(200, 100))
    Image.fromarray(FLAG_PIXELS).save(folder / "scan.tif", dpi=(300, 300))
    for pixels in (FLAG_PIXELS, TRIANGLE_PIXELS):
        tifffile.imwrite(folder / "pages.tif", pixels.astype(np.uint16) * 9, append=True)
    with zipfile.ZipFile(folder / "many.zip", "w") as archive:
        archive.writestr("a/x.png", png(FLAG_PIXELS))
        archive.writestr("b/x.png", png(TRIANGLE_PIXELS))
        archive.write(folder / "pages.tif", "pages.tif")
    with zipfile.ZipFile(folder / "one.zip", "w") as archive:
        archive.writestr("__MACOSX/._x.png", b"resource fork")
        archive.writestr("x.png", png(TRIANGLE_PIXELS))
    assert not db.ingest(folder, crop=(10, 5, 400, 400)).errors
    found = all_photographs(db)
    assert len(found) == 10
    for name, photo in found.items():
        assert overlap(covered(photo), photo.pixels[..., 0] > 128) > 0.94, name
        assert photo.to_shape(photo.outlines[0]) == pytest.approx(photo.shape.outlines[0])
    assert found["rotated.png"].pixels.shape == (350, 260, 3)
    assert b"private" not in found["rotated.png"].jpeg()
    assert Image.open(io.BytesIO(found["fax.png"].jpeg(520, whole=True))).size == (350, 520)
    assert max(Image.open(io.BytesIO(found["scan.tif"].jpeg(10**6))).size) == 2048


def test_each_object_of_a_split_picture_is_cropped_and_outlined(db, tmp_path, rng):
    scan = save_scan(tmp_path / "scan.png", {(80, 90): blob(rng), (300, 120): blob(rng), (200, 400): blob(rng)})
    with zipfile.ZipFile(tmp_path / "scan.zip", "w") as archive:
        archive.write(scan, "scan.png")
        archive.write(save_scan(tmp_path / "one.png", {(99, 99): blob(rng)}), "a/one.png")
    db.ingest([scan, tmp_path / "scan.zip"], split="objects")
    found = all_photographs(db)
    assert len(found) == 7
    for photo in found.values():
        left, top, width, height = photo.box()
        box = np.s_[top : top + height, left : left + width]
        assert max(width, height) < 130 and overlap(covered(photo)[box], photo.pixels[box][..., 0] > 128) > 0.9
        plain, drawn = (np.array(Image.open(io.BytesIO(photo.jpeg(outline=on))), int) for on in (False, True))
        coloured = np.ptp(drawn, axis=2) > 100
        assert np.ptp(plain, axis=2).max() < 10 and 60 < plain[coloured].mean() < 195  # The line is on the edge.


@pytest.mark.parametrize("reading", [{"sheet": "a4", "crop": (12, 8, 999, 999)}, {"marker": 50}], ids=str)
def test_a_rectified_outline_goes_back_onto_the_tilted_photograph(tmp_path, rng, reading):
    pixels = scenes.photograph(rng, 25, size=(800, 600), marker=reading.get("marker"))
    Image.fromarray(pixels).save(tmp_path / "part.png")
    with ShapeDB(tmp_path / "a.db") as db:
        db.ingest(tmp_path / "part.png", **reading)
        [photo] = all_photographs(db).values()
    inside = covered(photo)
    same_colour = np.abs(pixels - np.median(pixels[inside], axis=0)).max(axis=2) < 35
    left, top, width, height = photo.box()
    box = np.s_[top : top + height, left : left + width]
    assert np.array_equal(photo.pixels, pixels) and overlap(inside[box], same_colour[box]) > 0.85
    with ShapeDB(tmp_path / "a.db", {"read": {"sheet": "none", "marker": 0}}) as db:
        assert all_photographs(db) == {"part.png": None}


def test_no_photograph_without_the_ingested_picture(db, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for name in ("changed", "moved", "kept"):
        (folder / f"{name}.png").write_bytes(png(FLAG_PIXELS))
    (folder / "table.csv").write_text("0,0\n4,0\n0,3\n")
    for second in (TRIANGLE_PIXELS, 0 * TRIANGLE_PIXELS):  # A member that fails keeps its earlier shape.
        with zipfile.ZipFile(folder / "a.zip", "w") as archive:
            archive.writestr("good.png", png(FLAG_PIXELS))
            archive.writestr("spoilt.png", png(second))
        db.ingest(folder)
    db.add(FLAG, "added", outline=True)
    assert all_photographs(db)["changed.png"]
    (folder / "changed.png").write_bytes(png(TRIANGLE_PIXELS))
    (folder / "moved.png").rename(tmp_path / "moved.png")
    found = all_photographs(db)
    assert len(found) == 7 and {name for name, photo in found.items() if photo} == {"kept.png", "a.zip#good.png"}
    assert photograph(connection_of(db), 999) is None
