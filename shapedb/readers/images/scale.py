"""What a picture's file says of the size of its pixels."""

from typing import Any, NamedTuple

from shapedb.config import Unit

# Dots per inch that programs write when they know nothing.
_DEFAULT_DPI = (1, 72, 96)
_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns", "micrometer"), "um"),
    **dict.fromkeys(("in", "inch", "inches"), "in"),
    "nm": "nm",
    "mm": "mm",
    "cm": "cm",
    "m": "m",
    "meter": "m",
    "km": "km",
}


class Scale(NamedTuple):
    unit: Unit | None = None
    #: A pixel's width in that unit.
    size: float = 1.0
    #: A pixel's height over its width.
    aspect: float = 1.0


def scale_of(width: Any, height: Any, unit: str | None = None) -> Scale:
    """From a pixel's sides, in a unit as files spell it. Nonsense gives no scale."""
    try:
        width, height = float(width), float(height)
    except (TypeError, ValueError):
        return Scale()
    if not (1e-12 < width < 1e12 and 0.01 < height / width < 100):
        return Scale()
    aspect = 1.0 if abs(height / width - 1) < 0.005 else height / width
    known = _UNITS.get((unit or "").lower())
    return Scale(known, width if known else 1.0, aspect)


def from_density(across: Any, down: Any, unit: str | None = None) -> Scale:
    """From pixels per unit."""
    try:
        return scale_of(1 / float(across), 1 / float(down), unit)
    except (TypeError, ValueError, ZeroDivisionError):
        return Scale()


def is_default(scale: Scale) -> bool:
    per_inch = {"in": 1, "cm": 2.54}.get(scale.unit or "", 0) / scale.size
    return scale.size == 1 or any(abs(per_inch - usual) < 0.01 * usual for usual in _DEFAULT_DPI)
