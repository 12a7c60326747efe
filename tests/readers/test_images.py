"""Each way that an image can hold the flag must give the flag."""

import io
import struct
import zlib

import numpy as np
import pytest
import tifffile
from figures import FLAG, assert_is_flag, mask, polygon
from PIL import Image
from skimage.filters import gaussian

import shapedb
from shapedb import InputError

MASK = mask()
GREY = MASK * np.uint8(255)
_RNG = np.random.default_rng(0)
_ROWS, _COLUMNS = np.indices(MASK.shape) / len(MASK)


def coloured(ink, paper):
    return np.where(MASK[..., None], ink, paper).astype(np.uint8)


def lit(light, ink=0.35):
    return (light * np.where(MASK, ink, 1) + _RNG.normal(0, 3, MASK.shape)).clip(0, 255).astype(np.uint8)


PIXELS = {
    "light on dark": GREY,
    "dark on light": ~GREY,
    "zero and one": MASK.astype(np.uint8),
    "one bit": MASK,
    "one bit, dark": ~MASK,
    "sixteen bits, low contrast": (30000 + 40 * MASK).astype(np.uint16),
    "only in alpha": coloured([0, 0, 0, 255], [0, 0, 0, 0]),
    "white in alpha": coloured([255, 255, 255, 255], [255, 255, 255, 0]),
    "grey and alpha": coloured([90, 200], [90, 0]),
    "opaque alpha": coloured([0, 0, 0, 255], [255, 255, 255, 255]),
    "on a card": np.pad(coloured([0, 0, 0, 255], [255, 255, 255, 255]), [(2, 2), (2, 2), (0, 0)]),
    "red on green of one brightness": coloured([255, 0, 0], [0, 130, 0]),
    "two colours on a third": coloured(np.where(_ROWS[..., None] > 0.5, [250, 240, 0], [0, 0, 60]), [255, 255, 255]),
    "two colours, cropped tightly": coloured([30, 90, 250], [240, 240, 20])[30:, :171],
    "two tones": np.where(MASK, np.where(_ROWS > 0.5, 110, 0), 255).astype(np.uint8),
    "antialiased": (gaussian(MASK, 1.5) * 255).astype(np.uint8),
    "speckled": (MASK ^ (_RNG.uniform(size=MASK.shape) < 0.04)) * np.uint8(255),
    "noisy": (np.where(MASK, 90, 170) + _RNG.normal(0, 20, MASK.shape)).clip(0, 255).astype(np.uint8),
    "touching two edges": GREY[30:, :171],
    "light from one side": lit(60 + 190 * _COLUMNS, 0.5),
    "vignette": lit(250 - 330 * ((_ROWS - 0.5) ** 2 + (_COLUMNS - 0.5) ** 2), 0.5),
    "soft shadow": lit(240 - 130 * np.exp(-((_ROWS - 0.8) ** 2 + (_COLUMNS - 0.8) ** 2) / 0.15)),
    "uneven colour": np.dstack([lit(80 + 160 * _ROWS, ink) for ink in (0.3, 0.7, 0.2)]),
    "glow on a gradient": (20 + 110 * _COLUMNS + 80 * MASK).astype(np.uint8),
}


@pytest.mark.parametrize("kind", PIXELS)
def test_the_shape_is_told_from_its_background(tmp_path, kind):
    Image.fromarray(PIXELS[kind]).save(tmp_path / "a.png")
    assert_is_flag(tmp_path / "a.png")
    if kind != "grey and alpha":  # An array of that shape is a stack of point sets.
        assert_is_flag(PIXELS[kind])


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        *((f"a.{ending}", "L", {}) for ending in ("jpg", "gif", "BMP", "webp", "pgm", "tif")),
        ("a.pbm", "1", {}),
        ("a.png", "P", {"transparency": 0}),
        ("a.gif", "P", {"transparency": 0}),
        ("a.jpeg", "CMYK", {"quality": 30}),
        ("a.tif", "1", {"compression": "group4"}),
        ("a.tif", "RGB", {"compression": "tiff_lzw"}),
        ("jpeg inside.png", "L", {"format": "JPEG"}),
        ("no extension", "L", {"format": "PNG"}),
    ],
)
def test_file_types(tmp_path, name, mode, options):
    Image.fromarray(GREY).convert(mode).save(tmp_path / name, **options)
    assert_is_flag(tmp_path / name)


@pytest.mark.parametrize("ending", ["jpg", "tif", "png", "webp"])
@pytest.mark.parametrize(("tag", "stored"), [(6, np.rot90(GREY[:, :220])), (3, GREY[::-1, ::-1]), (2, GREY[:, ::-1])])
def test_the_exif_turn_is_applied(tmp_path, ending, tag, stored):
    exif = Image.Exif()
    exif[0x0112] = tag
    Image.fromarray(stored).save(tmp_path / f"a.{ending}", exif=exif)
    assert_is_flag(tmp_path / f"a.{ending}")


@pytest.mark.parametrize("kind", ["u2", "i2", "u4", "f2", "f4", "f8"])
def test_tiff_depths_and_pages(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", np.array([MASK * 900 + 5, MASK * 0, MASK * 7], kind), photometric="minisblack")
    with shapedb.ShapeDB(tmp_path / "a.db") as db:
        assert db.ingest(tmp_path / "a.tif").errors == [f"{tmp_path}/a.tif#2: the image is blank"]
        assert [record.name for record in db.records()] == ["a.tif#1", "a.tif#3"]
        assert_is_flag(db.get(2))


def test_flags_override_polarity_and_threshold():
    assert len(shapedb.read(GREY, polarity="dark")[0].outlines) == 2  # The background, with the flag as its hole.
    halo = np.where(MASK, 250, mask(polygon(60, 128) + 130 + 130j) * 180).astype(np.uint8)
    assert_is_flag(shapedb.read(halo, threshold=0.85)[0])
    assert_is_flag(shapedb.read((255 - halo) * np.uint16(257), threshold=0.15, polarity="dark")[0])


def test_splitting_gives_each_object_or_value_with_its_box():
    image = np.zeros((300, 400), np.uint16)
    image[:260, :260][MASK], image[200:240, 300:380], image[240:260, 300:330], image[5, 390] = 700, 9, 12, 700
    objects = shapedb.read(image > 0, split="objects")
    assert [(shape.name, shape.metadata["bbox"]) for shape in objects] == [
        ("#1", [30, 30, 141, 201]),
        ("#2", [300, 200, 80, 60]),
    ]
    assert_is_flag(objects[0])
    assert objects[1].points.real.min() == pytest.approx(299.5, abs=0.3)
    values = shapedb.read(image, split="labels")
    assert {shape.name: shape.metadata["bbox"] for shape in values[:2]} == {
        "#9": [300, 200, 80, 40],
        "#12": [300, 240, 30, 20],
    }
    assert_is_flag(values[2])
    with pytest.raises(InputError, match="not a label image"):
        shapedb.read(PIXELS["uneven colour"], split="labels")


def test_thin_strokes_and_dots_are_kept():
    image = np.eye(200, dtype=bool)
    image[20:26, 100:106] = True
    assert len(shapedb.read(image)[0].outlines) == 2


def png_claiming(width, height):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(b"\0" * 100)) + chunk(b"IEND", b"")


def encoded(pixels, kind):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.png", b"", "empty"),
        ("a.png", b"x,y\n1,2\n", "not an image"),
        ("a.csv", encoded(GREY, "PNG"), "binary|not utf"),
        ("a.png", encoded(GREY, "PNG")[:200], "truncated"),
        ("a.jpg", encoded(GREY, "JPEG")[:1500], "truncated"),
        ("a.tif", encoded(GREY, "TIFF")[:9000], "TIFF"),
        ("a.png", encoded(GREY * 0 + 77, "PNG"), "blank"),
        ("a.png", encoded(np.zeros((9, 9, 4), np.uint8), "PNG"), "blank"),
        ("a.png", encoded(np.dstack([GREY, GREY, GREY, GREY * 0]), "PNG"), "blank"),
        ("a.png", encoded(_RNG.normal(200, 4, (300, 300)).astype(np.uint8), "PNG"), "noise"),
        ("a.tif", encoded(np.where(MASK, np.nan, 0).astype("f4"), "TIFF"), "NaN"),
        ("a.png", png_claiming(60000, 60000), "limit is 150,000,000"),
        ("a.doc", b"words", "does not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_one_line_with_its_name_and_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"^\S+{name}: [^\n]*({cause})[^\n]*$"):
        shapedb.read(tmp_path / name)


def test_a_traced_outline_has_the_polygons_size():
    assert shapedb.compare(MASK, shapedb.Shape(outlines=[FLAG])).scale == pytest.approx(1, abs=0.01)
