"""FLAG, written in each format by that format's own library where it has one."""

import io
import json
import zipfile

import numpy as np
import roifile
from figures import FLAG, mask, xy

# As an image has it, with y down.
SCREEN = xy(FLAG.conj() + 260j)


def svg(body, page='viewBox="0 0 260 260"'):
    return f'<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" {page}>{body}</svg>'


def polygon_tag(more=""):
    return f'<polygon points="{" ".join(f"{x},{y}" for x, y in SCREEN)}" {more}/>'


def dxf(draw):
    import ezdxf

    drawing = ezdxf.new()
    draw(drawing.modelspace())
    drawing.write(text := io.StringIO())
    return text.getvalue()


def coco(segmentation):
    annotation = {"id": 5, "image_id": 1, "category_id": 2, "segmentation": segmentation}
    return json.dumps({"annotations": [annotation], "categories": [{"id": 2, "name": "flag"}]})


def run_lengths():
    from pycocotools import mask as rle

    encoded = rle.encode(np.asfortranarray(mask()[:, :200], np.uint8))
    return encoded | {"counts": encoded["counts"].decode()}


def geojson(latitude, longitude):
    """The flag, 20 km tall, at a place on the globe."""
    metres = (FLAG - FLAG.mean()) * 100
    north = latitude + metres.imag / 111_200
    east = (longitude + metres.real / 111_200 / np.cos(np.radians(north)) + 180) % 360 - 180
    ring = np.column_stack([east, north]).tolist()
    return json.dumps(
        {
            "type": "Feature",
            "properties": {"name": "flag"},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
    )


def roi():
    region = roifile.ImagejRoi.frompoints(SCREEN.astype(int))
    region.roitype = roifile.ROI_TYPE.POLYGON
    return region.tobytes()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _lines(separator):
    return "".join(f"{z.real:g}{separator}{z.imag:g}\n" for z in FLAG)


def _npy():
    np.save(buffer := io.BytesIO(), xy(FLAG))
    return buffer.getvalue()


# Point files among these need `outline=True`.
FLAGS = {
    "a.csv": lambda: "id,x,y\n" + "".join(f"a,{line}\n" for line in _lines(",").split()),
    "a.txt": lambda: _lines(" "),
    "a.npy": _npy,
    "a.npz": lambda: zipped(**{"flag.npy": _npy()}),
    "plain.json": lambda: json.dumps(
        {"shapes": [{"name": "a", "outlines": [xy(FLAG).tolist()], "metadata": {"n": 1}}]}
    ),
    "records.json": lambda: json.dumps([{"id": 1, "x": z.real, "y": z.imag} for z in FLAG]),
    "a.svg": lambda: svg(polygon_tag()),
    "a.dxf": lambda: dxf(lambda space: space.add_lwpolyline(xy(FLAG).tolist(), close=True)),
    "a.geojson": lambda: geojson(0, 0),
    "far north.geojson": lambda: geojson(75, 20),
    "antimeridian.geojson": lambda: geojson(-17, 180),
    "coco.json": lambda: coco([SCREEN.ravel().tolist()]),
    "rle.json": lambda: coco(run_lengths()),
    "labelme.json": lambda: json.dumps(
        {"imagePath": "../x.jpg", "shapes": [{"label": "flag", "points": SCREEN.tolist()}]}
    ),
    "a.roi": roi,
    "a.zip": lambda: zipped(**{"flag.roi": roi(), "__MACOSX/._flag.roi": "junk"}),
    "a.tps": lambda: f"LM=0\nOUTLINES=1\nPOINTS=10\n{_lines(' ')}IMAGE=x.jpg\nID=4\nSCALE=0.5\n",
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
