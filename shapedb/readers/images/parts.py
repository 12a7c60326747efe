"""The separate parts of a mask, and what can be measured of them."""

from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from shapedb.readers.images.foreground import Bytes
from shapedb.readers.images.ground import border_of

Flags = NDArray[np.bool_]


class Parts:
    """Connected regions. Every array has an entry for each, and region `i` is `i + 1` in `numbered`."""

    def __init__(self, mask: Bytes) -> None:
        _, numbered, stats, _ = cv2.connectedComponentsWithStats(mask)
        self.numbered: NDArray[Any] = numbered
        self.left, self.top, self.width, self.height, self.area = np.asarray(stats[1:], np.int64).T
        self.right, self.bottom = self.left + self.width, self.top + self.height
        self.length = np.maximum(self.width, self.height)

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def on_edge(self) -> Flags:
        return np.isin(np.arange(1, len(self) + 1), border_of(self.numbered))

    def window(self, part: int, margin: int = 0) -> tuple[slice, slice]:
        top, left = max(self.top[part] - margin, 0), max(self.left[part] - margin, 0)
        return np.s_[top : self.bottom[part] + margin, left : self.right[part] + margin]

    def own(self, part: int, margin: int = 0) -> Flags:
        """Which pixels of its window belong to a part."""
        return np.asarray(self.numbered[self.window(part, margin)] == part + 1)

    def mask(self, chosen: Flags) -> Bytes:
        return np.asarray((np.r_[False, chosen] * np.uint8(255)).take(self.numbered))

    def gaps(self, part: int) -> NDArray[Any]:
        """How far each part's box is from this one's."""
        across = np.maximum(self.left - self.right[part], self.left[part] - self.right)
        down = np.maximum(self.top - self.bottom[part], self.top[part] - self.bottom)
        return np.asarray(np.hypot(across.clip(0), down.clip(0)))

    def thickness(self, part: int) -> float:
        """The diameter of the largest disc inside it."""
        padded = np.pad(self.own(part), 1).view(np.uint8)
        return 2 * float(cv2.distanceTransform(padded, cv2.DIST_L2, 3).max())

    def squareness(self, part: int) -> float:
        """How much of its smallest rectangle, at any angle, it fills, with its holes."""
        chain = cv2.findContours(self.own(part).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0][0]
        width, height = cv2.minAreaRect(chain)[1]
        return cv2.contourArea(chain) / max(width * height, 1)

    def largest(self, count: int) -> list[int]:
        return list(np.argsort(-self.area, kind="stable")[:count].tolist())


def filled(mask: Bytes) -> Bytes:
    chains = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    return np.asarray(cv2.drawContours(mask.copy(), chains, -1, (255,), cv2.FILLED))


def grown(mask: Bytes, by: int) -> Bytes:
    return np.asarray(cv2.dilate(mask, np.ones((2 * by + 1,) * 2, np.uint8)))


def shrunk(mask: Bytes, by: int) -> Bytes:
    return np.asarray(cv2.erode(mask, np.ones((2 * by + 1,) * 2, np.uint8)))


def as_mask(flags: Flags) -> Bytes:
    return np.asarray(flags * np.uint8(255))
