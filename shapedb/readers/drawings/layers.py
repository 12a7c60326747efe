"""Choosing layers by name, in any letter case."""

import unicodedata
from collections.abc import Iterable

from shapedb.errors import InputError
from shapedb.readers.base import Reading

_MOST_LISTED = 20


def _folded(names: Iterable[str]) -> set[str]:
    return {unicodedata.normalize("NFC", name).strip().casefold() for name in names}


class Layers:
    """What --layer and --skip-layer ask for. `present` are the names that the drawing has."""

    def __init__(self, present: Iterable[str], reading: Reading) -> None:
        names, options = sorted(set(present)), reading.options
        self._wanted, self._skipped = _folded(options.layers or ()), _folded(options.skip_layers or ())
        known = _folded(names)
        if self._wanted and not self._wanted & known:
            listed = ", ".join(f"{name!r:.40}" for name in names[:_MOST_LISTED]) or "none"
            raise InputError(f"it has no layer that --layer names; it has {listed}")
        self.warnings = tuple(
            f"There is no layer {name!r}, which {flag} names."
            for option, flag in (("layers", "--layer"), ("skip_layers", "--skip-layer"))
            if option in reading.given
            for name in getattr(options, option) or ()
            if not _folded([name]) <= known
        )

    @property
    def only_some(self) -> bool:
        return bool(self._wanted)

    def wants(self, *names: str) -> bool:
        return bool(self._wanted and self._wanted & _folded(names))

    def skips(self, *names: str) -> bool:
        return bool(self._skipped and self._skipped & _folded(names))
