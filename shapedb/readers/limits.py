"""How much one input may hold. docs/formats.md lists the same figures."""

from shapedb.errors import InputError

FILE_BYTES = 512 << 20  # also after unpacking
PIXELS = 150_000_000
POINTS = 5_000_000
SHAPES = 1_000_000
NESTING = 100
ELEMENTS = 1_000_000  # of a drawing, with every reuse counted


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"it has {count:,} {what}, and the limit is {limit:,}")
