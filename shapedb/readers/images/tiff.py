"""What the pages of a TIFF are: pictures, reduced copies, channels or slices."""

import io
import logging
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from shapedb.readers import limits
from shapedb.readers.images.scale import Scale, from_density, is_default, scale_of

# The bits of NewSubfileType that mark a reduced copy and a transparency mask.
_NOT_A_PICTURE = 0b101
_ALPHAS = (1, 2)
_RGB = 2

logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # It logs what it then raises.


class Picture(NamedTuple):
    key: str
    #: What decodes each of its channels, where those are pages; else its one page.
    planes: list[Callable[[], NDArray[Any]]]
    names: list[str]
    scale: Scale
    #: Whether a page's samples are channels of measurements, and not colours and opacity.
    in_samples: bool = False
    is_slice: bool = False


def pictures(data: bytes, by_pillow: Callable[[int], NDArray[Any] | None]) -> Iterator[Picture]:
    """`by_pillow` decodes a page, or gives None for a type that Pillow lacks."""
    with tifffile.TiffFile(io.BytesIO(data), _multifile=False) as tiff:  # The other files of an OME set stay shut.
        limits.within(len(tiff.pages), limits.SHAPES, "pages")
        layouts = [page.aspage() for page in tiff.pages]
        stated = _ome_pixels(tiff)

        @cache
        def stack() -> NDArray[Any]:
            limits.within(tiff.series[0].nbytes, 2 * limits.FILE_BYTES, "bytes unpacked")
            return np.reshape(tiff.series[0].asarray(), (-1, *layouts[0].shape))

        def decoded(place: int) -> NDArray[Any]:
            if place >= len(layouts):
                return np.asarray(stack()[place])
            return _decoded(layouts[place], partial(by_pillow, place))

        groups = _groups(tiff) if tiff.is_ome or tiff.is_imagej or tiff.is_shaped else None
        if groups is None:
            whole = [place for place, page in enumerate(layouts) if not _is_copy(page, layouts[0])]
            groups = [([place], 0, False) for place in whole or [0]]
        channelled = any(len(places) > 1 for places, _, _ in groups)
        for number, (places, series, is_slice) in enumerate(groups, 1):
            page, ome = layouts[min(places[0], len(layouts) - 1)], stated[series] if series < len(stated) else {}
            key = "" if len(groups) == 1 else str(number if channelled else places[0] + 1)
            names = [str(channel.get("Name", "")) for channel in _listed(ome.get("Channel", []))]
            planes: list[Callable[[], NDArray[Any]]] = [partial(decoded, place) for place in places]
            yield Picture(key, planes, names, _scale(tiff, page, ome), _holds_channels(page), is_slice)


def _is_copy(page: Any, first: Any) -> bool:
    return bool(page.subfiletype & _NOT_A_PICTURE) or (page.is_svs and page is not first)


def _groups(tiff: Any) -> list[tuple[list[int], int, bool]] | None:
    """For each picture the pages of its channels, its series, and whether it is one depth of several."""
    groups = []
    for number, series in enumerate(tiff.series):
        pages = list(series.pages)
        if series.keyframe.subfiletype & _NOT_A_PICTURE:
            continue
        axes = series.axes[: len(series.axes) - len(series.keyframe.axes)]
        shape = series.shape[: len(axes)]
        if len(tiff.pages) == 1 and series.is_truncated:  # ImageJ may describe only the first plane of a stack.
            limits.within(int(np.prod(shape)), limits.SHAPES, "pages")
            places = np.arange(np.prod(shape)).reshape(shape)
        elif np.prod(shape) != len(pages) or any(page is None or not isinstance(page.index, int) for page in pages):
            return None
        else:
            places = np.reshape([page.index for page in pages], shape)
        places = np.moveaxis(places, axes.index("C"), -1) if "C" in axes else places[..., None]
        groups += [(row, number, "Z" in axes) for row in places.reshape(-1, places.shape[-1]).tolist()]
    return groups or None


def _holds_channels(page: Any) -> bool:
    return page.photometric in (0, 1) and page.samplesperpixel > 1 and tuple(page.extrasamples) not in ((1,), (2,))


def _decoded(page: Any, by_pillow: Callable[[], NDArray[Any] | None]) -> NDArray[Any]:
    limits.within(page.imagewidth * page.imagelength, limits.PIXELS, "pixels")
    limits.within(page.nbytes, 2 * limits.FILE_BYTES, "bytes unpacked")
    if not _holds_channels(page) and (pixels := by_pillow()) is not None:
        return pixels
    samples: NDArray[Any] = page.asarray()
    samples = np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else samples
    if page.photometric == _RGB and page.extrasamples:
        return samples[..., : 4 if page.extrasamples[0] in _ALPHAS else 3]
    return samples


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _ome_pixels(tiff: Any) -> list[dict[str, Any]]:
    if not tiff.is_ome:
        return []
    images = tifffile.xml2dict(tiff.ome_metadata).get("OME", {}).get("Image", [])
    return [image.get("Pixels", {}) for image in _listed(images)]


def _scale(tiff: Any, page: Any, ome: dict[str, Any]) -> Scale:
    if width := ome.get("PhysicalSizeX"):
        unit = ome.get("PhysicalSizeXUnit", "um")
        same = ome.get("PhysicalSizeYUnit", "um") == unit
        return scale_of(width, ome.get("PhysicalSizeY", width) if same else width, unit)
    across, down = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if not (isinstance(across, tuple) and isinstance(down, tuple) and across[1] and down[1]):
        return Scale()
    density = [across[0] / across[1], down[0] / down[1]]
    if page.tags.valueof("Orientation", 1) > 4:  # It is turned a quarter as it loads.
        density.reverse()
    if tiff.is_imagej and (unit := (tiff.imagej_metadata or {}).get("unit")):
        return from_density(density[0], density[1], str(unit))
    scale = from_density(density[0], density[1], {2: "in", 3: "cm"}.get(page.resolutionunit))
    # A camera's resolution is a hint for printing, and says nothing of the scene.
    return Scale(aspect=scale.aspect) if is_default(scale) or "ExifTag" in page.tags else scale
