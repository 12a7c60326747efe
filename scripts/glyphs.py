"""Glyphs of the Noto CJK fonts (SIL Open Font License), as in Debian's fonts-noto-cjk, drawn as masks."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

SIZE = 96
HAN = [chr(code) for code in (*range(0x4E00, 0x9FA6), *range(0x3400, 0x4DB6))]
HANGUL = [chr(code) for code in range(0xAC00, 0xD7A4)]
FOLDER = Path(os.environ.get("SHAPEDB_FONTS", "/usr/share/fonts/opentype/noto"))


@cache
def _font(face: str) -> ImageFont.FreeTypeFont:
    family, weight = face.split()
    if not (path := FOLDER / f"Noto{family}CJK-{weight}.ttc").exists():
        sys.exit(f"{path} is missing. Install fonts-noto-cjk, or set SHAPEDB_FONTS to the folder that has it.")
    return ImageFont.truetype(path, SIZE)


def glyph(character: str, face: str, degrees: float = 0) -> np.ndarray:
    """`face` is "Sans Regular", "Sans Bold", "Serif Regular" or "Serif Bold"."""
    side = SIZE * 3 // 2  # Room to turn in.
    image = Image.new("L", (side, side))
    ImageDraw.Draw(image).text((side / 2, side / 2), character, 255, _font(face), anchor="mm")
    return np.asarray(image.rotate(degrees, Image.Resampling.BICUBIC)) > 127
