"""What labelling and morphometric tools write."""

import json

import numpy as np
import pytest
import roifile
from figures import FLAG, assert_is_flag, xy
from writers import SCREEN, areas_of, coco, read_written, said, write

from shapedb import InputError


def feature(points, kind="Polygon", **properties):
    nested = [points.tolist()] if kind == "Polygon" else points.tolist()
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": nested}, "properties": properties}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def labelme(*items):
    keys = ("label", "shape_type", "points", "group_id")
    return json.dumps({"imagePath": "a.jpg", "shapes": [dict(zip(keys, item, strict=False)) for item in items]})


@pytest.mark.parametrize(
    "marks",
    [{"objectType": "cell"}, {"object_type": "annotation"}, {"isLocked": False, "measurements": []}],
)
def test_every_version_of_qupath_has_y_down(tmp_path, marks):
    features = [feature(SCREEN / 9, classification={"name": "Tumor"}, **marks), feature(SCREEN)]
    first, second = read_written(tmp_path, "a.geojson", json.dumps(features))
    assert first.label == "Tumor" and not first.warnings
    assert_is_flag(first)
    assert_is_flag(second)


def test_a_file_has_one_frame(tmp_path):
    text = collection(feature(xy(FLAG) / 3), feature(xy(FLAG) + 4000))
    shapes = read_written(tmp_path, "a.geojson", text)
    assert areas_of(shapes[0]) == pytest.approx([14400 / 9]) and "--y-down" in said(shapes[0])
    [told] = read_written(tmp_path, "a.geojson", collection(feature(SCREEN / 9)), y_down=True)
    assert_is_flag(told)
    assert (told.unit, told.warnings) == (None, ())


def test_unusable_features_are_passed_over(tmp_path):
    unusable = [feature(np.array([5, 5]), "Point"), {"type": "Feature", "geometry": None}]
    [shape] = read_written(tmp_path, "a.geojson", collection(*unusable, feature(xy(FLAG) / 99)))
    assert "Passed over 2" in said(shape) and shape.unit == "m"
    with pytest.raises(InputError, match="one distinct point"):
        read_written(tmp_path, "a.geojson", collection(*unusable))


@pytest.mark.parametrize("polygons", [SCREEN.ravel().tolist(), SCREEN.tolist(), [[], SCREEN.ravel().tolist()]])
def test_coco_flat_and_empty_polygons(tmp_path, polygons):
    document = json.loads(coco(polygons))
    document["annotations"].append({"id": 6, "bbox": [1, 2, 3, 4], "segmentation": []})
    assert_is_flag(write(tmp_path / "a.json", json.dumps(document)))


def test_labelme_background_cuts_what_was_drawn_before_it(tmp_path):
    hole, island = [[40, 40], [60, 60]], [[45, 45], [55, 55]]
    items = [("a", "polygon", SCREEN.tolist()), ("_background_", "rectangle", hole), ("b", "rectangle", island)]
    shapes = read_written(tmp_path, "a.json", labelme(*items))
    assert [(shape.name, areas_of(shape)) for shape in shapes] == [("a.json#1", [14400, 400]), ("a.json#3", [100])]


@pytest.mark.parametrize("groups", [[None], [1], [1, 2]])
def test_labelme_keypoints_of_a_group_are_one_shape(tmp_path, groups):
    items = [(f"p{n}", "point", [point], group) for group in groups for n, point in enumerate(SCREEN.tolist())]
    shapes = read_written(tmp_path, "a.json", labelme(*items))
    assert [shape.points.tolist() for shape in shapes] == [(FLAG - 260j).tolist()] * len(groups)


def block(keyword, points):
    return f"{keyword}={len(points)}\n" + "".join(f"{z.real} {z.imag}\n" for z in points)


@pytest.mark.parametrize("gap", ["NA NA", "NaN NaN", "? ?", "-999 -999"])
def test_tps_missing_landmarks(tmp_path, gap):
    [shape] = read_written(tmp_path, "a.tps", f"LM=4\n1 2\n{gap}\n3 4\n5 0\nID=a\n")
    assert shape.points.tolist() == [1 + 2j, 3 + 4j, 5] and "missing" in said(shape)


@pytest.mark.parametrize(
    "curves",
    [
        "OUTLINES=1\n" + block("POINTS", FLAG),
        "COMMENT=left wing,\nfrom 2 views\nCURVES=2\n" + block("POINTS", FLAG[:6]) + block("POINTS", FLAG[:5:-1]),
    ],
)
def test_tps_outlines_leave_out_the_landmarks(tmp_path, curves):
    [shape] = read_written(tmp_path, "a.tps", block("LM", FLAG[[7, 2]]) + curves + "ID=a\n", outline=True)
    assert shape.points.tolist() == FLAG.tolist()


def test_imagej_splines_are_round(tmp_path):
    region = roifile.ImagejRoi.frompoints(np.array([[50, 10], [90, 50], [50, 90], [10, 50]]))
    region.roitype, region.options = roifile.ROI_TYPE.POLYGON, roifile.ROI_OPTIONS.SPLINE_FIT
    [shape] = read_written(tmp_path, "a.roi", region.tobytes())
    radii = np.abs(shape.points - (50 - 50j))
    # Half way between knots, a periodic cubic through a square's corners is at 11/16 on both axes.
    assert (radii.min(), radii.max()) == pytest.approx((40 * np.sqrt(2) * 11 / 16, 40))
