"""TPS files of landmarks, curves and outlines, as tpsDig writes them, with y up."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import Part, Reading
from shapedb.readers.decoding import decode, wording
from shapedb.readers.tables.cells import to_numbers
from shapedb.readers.tables.table import point_shape
from shapedb.shape import Complex, Shape

# A curve whose ends are nearer than this share of its length is closed.
_CLOSING_GAP = 0.1


@dataclass
class _Block:
    """A keyword that announces points, and the lines that follow it."""

    kind: str
    line: int
    count: str
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def points(self) -> Complex:
        if self.count.lstrip("0") != str(len(self.cells) / 2).removesuffix(".0").lstrip("0"):
            raise InputError(f"line {self.line} announces {self.count[:20]} points, but {len(self.cells) / 2:g} follow")
        return to_numbers(self.cells, self.lines, " ").view(np.complex128)


@dataclass
class _Specimen:
    blocks: list[_Block] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)


def read(data: bytes, reading: Reading) -> Iterator[Part]:
    text = decode(data, reading.options.encoding)
    limits.within(text.count("\n"), limits.POINTS, "lines")
    specimens: list[_Specimen] = []
    kind = "LM"
    for number, line in enumerate(text.split("\n"), 1):
        keyword, equals, value = (piece.strip() for piece in line.partition("="))
        keyword = keyword.upper()
        if keyword == "LM3":
            raise InputError(f"line {number}: the landmarks are three-dimensional")
        if equals and keyword == "LM":
            specimens.append(_Specimen([_Block("LM", number, value)]))
        elif not specimens:
            continue
        elif keyword in ("CURVES", "OUTLINES"):
            kind = keyword
            specimens[-1].notes[keyword.lower()] = value
        elif keyword == "POINTS":
            specimens[-1].blocks.append(_Block(kind, number, value))
        elif equals:
            specimens[-1].notes[keyword.lower()] = value
        elif "variables" not in specimens[-1].notes and "comment" not in specimens[-1].notes:
            specimens[-1].blocks[-1].cells += line.split()
            specimens[-1].blocks[-1].lines += [number] * len(line.split())
    if not specimens:
        raise InputError("this is not a TPS file: no line starts with LM=")
    for place, specimen in enumerate(specimens, 1):
        notes: dict[str, str | None] = {
            key: wording(specimen.notes[key]) for key in ("id", "image") if key in specimen.notes
        }
        yield Part(notes.get("id") or str(place), partial(_shape, specimen, reading), None, notes)


def _shape(specimen: _Specimen, reading: Reading) -> Shape:
    line = specimen.blocks[0].line
    announced = specimen.notes.get("curves") or specimen.notes.get("outlines") or "0"
    # Files that were edited by hand often keep the old count, so it matters only where the specimen has no end.
    if announced != str(len(specimen.blocks) - 1) and not specimen.notes.keys() & {"image", "id", "scale"}:
        raise InputError(f"the specimen at line {line} announces {announced[:20]} curves, but is cut short")
    scale = to_numbers([specimen.notes.get("scale") or "1"], [line], " ")[0]
    if not 0 < scale < 1e100:
        raise InputError(f"the specimen at line {line} has a SCALE of {scale:g}")
    landmarks, *curves = (block.points() for block in specimen.blocks)
    missing = landmarks == -1 - 1j
    if (landmarks[~missing].view(np.float64) >= 0).all():  # Pixels are not negative, so -1 -1 marks a gap.
        landmarks = landmarks[~missing]
    if len(landmarks) or not curves or reading.options.outline:
        return point_shape(np.concatenate([landmarks, *curves]) * scale, reading)
    outlines: list[Complex] = []
    strokes: list[Complex] = []
    for block, curve in zip(specimen.blocks[1:], curves, strict=True):
        if len(curve):
            closed = abs(curve[0] - curve[-1]) < _CLOSING_GAP * np.abs(np.diff(curve)).sum()
            (outlines if closed or block.kind == "OUTLINES" else strokes).append(curve * scale)
    return Shape(outlines=outlines, strokes=strokes)
