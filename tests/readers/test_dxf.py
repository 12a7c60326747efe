"""DXF: frames, guides, layers, parts, gaps, damage and units."""

import itertools

import ezdxf
import numpy as np
import pytest
from figures import FLAG, xy
from writers import areas_of, dxf, read_written, said

import shapedb
from shapedb import InputError

HOLED = pytest.approx([14400, 100 * np.pi], rel=1e-3)


def box(space, left, bottom, right, top, loose=False, **attributes):
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    if not loose:
        space.add_lwpolyline(corners, close=True, dxfattribs=attributes)
    for start, end in itertools.pairwise([*corners, corners[0]] if loose else []):
        space.add_line(start, end, attributes)


def part(space):
    space.add_lwpolyline(xy(FLAG).tolist(), close=True)
    space.add_circle((50, 60), 10)


@pytest.fixture
def read(tmp_path):
    def reader(*drawers, **options):
        return read_written(tmp_path, "a.dxf", dxf(lambda space: [draw(space) for draw in drawers]), **options)

    return reader


SHEETS = {
    "corner block": lambda s: (box(s, -90, -80, 500, 300), box(s, 300, -80, 500, -20)),
    "loose lines": lambda s: (box(s, -90, -80, 500, 300, True), box(s, 300, -80, 500, -20, True)),
    "floating block": lambda s: (box(s, -90, -80, 500, 300), box(s, 300, -70, 490, -20), s.add_circle((400, -40), 9)),
    "two borders": lambda s: (box(s, -99, -90, 510, 310), box(s, -90, -80, 500, 300), box(s, 300, -80, 500, -20)),
    "strip": lambda s: (
        box(s, -90, -80, 500, 300),
        box(s, -90, -80, 500, -20),
        s.add_text("a").set_placement((0, -50)),
    ),
    "named": lambda s: box(s, -90, -80, 500, 300, layer="Border"),
    "paper": lambda s: box(s, -90, -20, 330, 277),
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_frames_are_left_out_with_a_warning(read, sheet):
    [shape], [whole] = read(part, SHEETS[sheet]), read(part, SHEETS[sheet], keep="all")
    assert areas_of(shape) == HOLED and "--keep all" in said(shape)
    assert areas_of(whole)[0] > 100_000 and not whole.warnings


def test_a_plate_is_no_frame(read):
    def plate(space):
        box(space, 0, 0, 297, 210, layer="FRAME")
        for x, y in itertools.product((9, 288), (9, 201)):
            space.add_circle((x, y), 4)

    assert len(read(plate)[0].outlines) == 5
    [window] = read(lambda space: (box(space, 0, 0, 300, 260), space.add_lwpolyline(xy(FLAG).tolist(), close=True)))
    assert len(window.outlines) == 2 and not window.warnings
    [doubtful] = read(part, lambda space: box(space, 0, 0, 300, 260))
    assert len(doubtful.outlines) == 3 and "--skip-layer" in said(doubtful)


def test_a_plate_with_solid_bend_lines_is_no_frame(read):
    def bent(space):
        box(space, -90, 0, 300, 260)
        for x in (-60, -30, 250):
            space.add_line((x, 0), (x, 260))
        space.add_lwpolyline(xy(FLAG).tolist(), close=True)

    [shape] = read(bent)
    assert areas_of(shape)[:2] == [390 * 260, 14400] and "do not close" in said(shape)


@pytest.mark.parametrize("attributes", [{"linetype": "DASHED"}, {"layer": "IV_BEND"}, {"layer": "thin"}])
def test_bend_and_centre_lines_are_left_out(read, attributes):
    def guides(space):
        space.doc.linetypes.add("mine", [3, 2, -1])
        space.doc.layers.add("thin", linetype="mine")
        space.add_line((30, 90), (70, 90), attributes)
        space.add_line((50, 40), (50, 80), attributes)

    [shape] = read(part, guides)
    assert areas_of(shape) == HOLED and "2 dashed" in said(shape)
    assert len(read(part, guides, keep="all")[0].outlines) == 4


def test_dashed_edges_stay(read):
    def perforated(space):
        space.add_lwpolyline(xy(FLAG).tolist())
        space.add_line(*xy(FLAG[[0, -1]]).tolist(), {"linetype": "DASHED"})
        space.add_circle((50, 60), 10)

    assert areas_of(read(perforated)[0]) == HOLED
    assert areas_of(read(lambda space: box(space, 0, 0, 4, 5, linetype="DASHED"))[0]) == [20]


def test_layers(read):
    def more(space):
        space.doc.blocks.new("b").add_circle((400, 0), 1)
        space.add_blockref("b", (0, 0), {"layer": "Maße"})
        space.doc.layers.add("off").off()
        box(space, 0, 0, 2, 3, layer="off")

    assert areas_of(read(part, more, skip_layers=["maße"])[0]) == HOLED
    assert areas_of(read(part, more, layers=["Maße"])[0]) == pytest.approx([np.pi], rel=1e-3)
    assert areas_of(read(part, more, layers=["OFF"])[0]) == [6]
    assert "no layer 'typo'" in said(read(part, skip_layers=["typo"])[0])
    with pytest.raises(InputError, match="it has '0', 'Maße', 'off'"):
        read(part, more, layers=["typo"])


def test_split_keeps_holes_in_their_parts(read):
    def others(space):
        box(space, 48, 58, 52, 62)  # in the hole
        box(space, 300, 0, 350, 50)
        space.add_line((310, 10), (320, 20))

    shapes = read(part, others, split="objects")
    assert list(map(areas_of, shapes)) == [HOLED, [16], [2500, 0]]
    assert (shapes[2].name, shapes[2].metadata) == ("a.dxf#3", {"bbox": [300, 0, 50, 50]})
    assert areas_of(read(part, others, keep="largest")[0]) == HOLED


@pytest.mark.parametrize(("gap", "closed"), [(0.6, True), (3, True), (20, False)])
def test_small_gaps_are_closed_and_wide_ones_reported(read, gap, closed):
    def halves(space):
        space.add_lwpolyline(xy(FLAG[:9]).tolist())
        space.add_lwpolyline(xy(np.array([FLAG[0] + gap * 1j, FLAG[9], FLAG[8] - 0.5])).tolist())

    [shape] = read(halves)
    assert (areas_of(shape) == pytest.approx([14400], rel=1e-3)) == closed
    assert closed == ("Closed gaps" in said(shape))


def test_an_outline_that_stays_open_is_reported(read):
    [shape] = read(lambda space: space.add_lwpolyline(xy(np.append(FLAG, FLAG[0] + 20j)).tolist()))
    assert "do not close" in said(shape)


def _in_flat_block(space):
    part(space.doc.blocks.new("all"))
    space.add_blockref("all", (0, 0), {"zscale": 77})


@pytest.mark.parametrize(
    ("make", "mended"),
    [
        (lambda: dxf(part) + "999\nwritten by a cutter\n", False),
        (lambda: dxf(part).removesuffix("  0\nEOF\n"), False),
        (lambda: dxf(_in_flat_block).replace("\n77.0\n", "\n0\n"), False),
        (lambda: dxf(part).replace("AcDbLayerTableRecord\n  2\nDefpoints\n", "AcDbLayerTableRecord\n"), True),
        (lambda: dxf(part).replace("  0\nENDSEC\n", "", 1), True),
    ],
)
def test_untidy_files(tmp_path, make, mended):
    [shape] = read_written(tmp_path, "a.dxf", make())
    assert areas_of(shape) == HOLED and bool(shape.warnings) == mended


@pytest.mark.parametrize(("code", "size"), [(0, (None, 1)), (1, ("in", 1)), (4, ("mm", 1)), (10, ("ft", 3))])
def test_units(read, code, size):
    [shape] = read(part, lambda space: setattr(space.doc, "units", code))
    assert (shape.unit, shape.pixel_size) == size


def test_a_file_with_no_header_has_no_unit(tmp_path):
    text = "0 SECTION 2 ENTITIES 0 CIRCLE 10 0 20 0 40 1 0 ENDSEC 0 EOF".replace(" ", "\n")
    assert read_written(tmp_path, "a.dxf", text)[0].unit is None


def test_real_parts_are_the_same_within_a_frame_and_title_block(data, tmp_path):
    files = sorted((data / "formats/dxf").rglob("*.dxf"))
    assert len(files) == 15
    for file in files:
        [bare], drawing = shapedb.read(file), ezdxf.readfile(file)
        (left, bottom), size = xy(bare.points).min(axis=0), np.ptp(xy(bare.points), axis=0).max()
        left, bottom, right, top = left - 0.3 * size, bottom - 0.4 * size, left + 1.9 * size, bottom + 1.2 * size
        for corner, opposite in (((left, bottom), (right, top)), ((right - size, bottom), (right, bottom + size / 4))):
            ring = [corner, (opposite[0], corner[1]), opposite, (corner[0], opposite[1])]
            drawing.modelspace().add_polyline2d(ring, close=True)
        drawing.saveas(tmp_path / "a.dxf")
        [framed] = shapedb.read(tmp_path / "a.dxf")
        assert areas_of(framed) == pytest.approx(areas_of(bare)) and "frame" in said(framed), file.name
        assert "frame" not in said(bare), file.name
