"""Layouts of image files: pyramids, channels, stacks, depths, scales, and the formats of phones."""

import cv2
import numpy as np
import pytest
import tifffile
from figures import assert_is_flag, mask
from PIL import Image

import shapedb
from shapedb import InputError

GREY = mask() * np.uint8(255)
DOT = np.pad(np.full((20, 20), 90, np.uint8), [(60, 180), (40, 200)])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("metadata", [{}, None])
def test_reduced_copies_are_no_pictures(file, metadata):
    with tifffile.TiffWriter(file) as tiff:
        for step in (1, 2, 4):
            tiff.write(GREY[::step, ::step], subfiletype=int(step > 1), metadata=metadata)
    assert_is_flag(file)


@pytest.mark.parametrize(
    "layout",
    [
        {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}},
        {"imagej": True, "metadata": {"axes": "CYX"}},
        {"photometric": "minisblack", "planarconfig": "separate"},
    ],
)
def test_channels_are_merged_or_picked(file, layout):
    tifffile.imwrite(file, np.array([DOT, GREY]), **layout)
    [merged] = shapedb.read(file)
    assert_is_flag(merged)
    assert "--channel" in merged.warnings[0]
    [dot] = shapedb.read(file, channel="dapi" if "ome" in layout else 0)
    assert np.ptp(dot.points.real) == pytest.approx(20, abs=1) and dot.warnings == ()
    with pytest.raises(InputError, match="no channel 5; its channels are 0"):
        shapedb.read(file, channel=5)


def test_a_colour_is_a_channel():
    assert_is_flag(np.dstack([DOT, GREY, ~GREY // 2]), channel="green")


@pytest.mark.parametrize("truncate", [False, True])
def test_a_stack_gives_a_shape_for_each_slice(file, truncate):
    tifffile.imwrite(file, np.array([[DOT, GREY]] * 3), imagej=True, truncate=truncate, metadata={"axes": "ZCYX"})
    shapes = shapedb.read(file, channel=1)
    assert [shape.name for shape in shapes] == ["a.tif#1", "a.tif#2", "a.tif#3"] and "stack" in shapes[0].warnings[0]
    assert_is_flag(shapes[2])


@pytest.mark.parametrize("extra", [1, 2])
def test_extra_samples_are_not_opacity(file, extra):
    pixels = np.dstack([GREY] * 3 + [DOT] * extra)
    tifffile.imwrite(file, pixels, photometric="rgb", planarconfig="contig", extrasamples=[0] * extra)
    assert_is_flag(file)


@pytest.mark.parametrize(
    ("layout", "unit", "size"),
    [
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}}, "um", 0.25),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}, "um", 0.25),
        ({"resolution": (600, 600), "resolutionunit": "inch"}, "in", 1 / 600),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None, 1),
        ({"resolution": (37.8, 37.8), "resolutionunit": "centimeter"}, None, 1),
        ({}, None, 1),
    ],
)
def test_a_stated_scale_is_kept(file, layout, unit, size):
    tifffile.imwrite(file, GREY, **layout)
    [shape] = shapedb.read(file)
    assert (shape.unit, shape.pixel_size) == (unit, pytest.approx(size))


@pytest.mark.parametrize("ending", ["tif", "png", "jpg"])
def test_pixels_that_are_not_square(tmp_path, ending):
    Image.fromarray(GREY[::2]).save(tmp_path / f"a.{ending}", dpi=(200, 100))
    assert_is_flag(tmp_path / f"a.{ending}")


@pytest.mark.parametrize("ending", ["tif", "png"])
def test_48_bit_colour_that_uses_few_of_its_bits(tmp_path, ending):
    cv2.imwrite(str(tmp_path / f"a.{ending}"), np.where(GREY[..., None], [200, 90, 40], 20).astype(np.uint16))
    assert_is_flag(tmp_path / f"a.{ending}")


@pytest.mark.parametrize("ending", ["avif", "jfif", "heic"])
def test_the_formats_of_phones_are_found_in_a_folder(tmp_path, db, ending):
    (folder := tmp_path / "phone").mkdir()
    if ending == "heic":
        pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(GREY).convert("RGB")).save(folder / "a.heic")
    else:
        Image.fromarray(GREY).save(folder / f"a.{ending}")
    assert db.ingest(folder).errors == []
    assert_is_flag(db.get(1))
