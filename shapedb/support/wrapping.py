"""Breaking a name into lines, in a terminal or in a picture."""

from collections.abc import Callable

_BREAK_AFTER = ("/#", " _-")  # The better places first.


def wrapped(text: str, room: float, measure: Callable[[str], float]) -> list[str]:
    """Lines that together are exactly `text`, each of them within `room` by `measure`.

    >>> wrapped("scans/red_oak/leaf-12.png", 16, len)
    ['scans/red_oak/', 'leaf-12.png']
    """
    lines = []
    while len(text) > 1 and measure(text) > room:
        end = 1
        while measure(text[: end + 1]) <= room:
            end += 1
        # A break in the first third would waste most of a line.
        breaks = (max(text.rfind(mark, end // 3, end) for mark in marks) + 1 for marks in _BREAK_AFTER)
        end = next(filter(None, breaks), end)
        lines.append(text[:end])
        text = text[end:]
    return [*lines, text]
