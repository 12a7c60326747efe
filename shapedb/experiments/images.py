"""The paper's experiments on grey-level images."""

import numpy as np
from skimage.filters import gaussian
from skimage.transform import rotate

from shapedb import moments as pm
from shapedb.errors import InputError
from shapedb.experiments.finding import Finding, degrees_off, panels
from shapedb.pictures.figures import INK
from shapedb.pictures.samples import as_image, sample
from shapedb.shape import Real


def _shaded(kind: str, rng: np.random.Generator) -> Real:
    figure = np.pad(1 - np.asarray(as_image(sample(kind, rng), 120)) / 255, 26)
    texture = gaussian(rng.normal(size=figure.shape), 9)
    return np.asarray(gaussian(figure, 0.8) * (0.25 + 0.75 * (texture - texture.min()) / np.ptp(texture)))


def grey_levels(rng: np.random.Generator) -> Finding:
    kinds, turns = ("fish", "key", "maple"), rng.uniform(0, 360, 12)
    figure, grid = panels(8, len(kinds), 1.3)
    errors = []
    for row, kind in zip(grid, kinds, strict=True):
        image = _shaded(kind, rng)
        start = pm.orient_image(image).angle
        for place, turn in enumerate(turns):
            turned = rotate(image, turn)
            angle = pm.orient_image(turned).angle
            errors.append(float(degrees_off(angle - start - np.radians(turn))))
            if place < 4:
                row[place].imshow(turned, cmap="gray_r")
                row[4 + place].imshow(rotate(turned, -np.degrees(angle)), cmap="Blues")
    for place, axes in enumerate(grid.flat):
        axes.set_axis_off()
        axes.set_title("" if place >= 8 else "given" if place < 4 else "upright", fontsize=9)
    return Finding(
        "Grey-level images turned upright",
        "With moments weighted by intensity, PMA gives turned copies of an image the same orientation.",
        f"Over {len(errors)} turned copies of three shaded images, the largest error is {max(errors):.2f} degrees.",
        max(errors) < 2,
        {"errors_degrees": errors},
        figure,
    )


def failing_image(rng: np.random.Generator) -> Finding:
    axis = np.linspace(-1.3, 1.3, 801)
    z = axis - 1j * axis[:, None]
    profile = np.select([np.abs(z) < 1, np.abs(z) < 2 ** (1 / 3)], [1.0, -1.0])
    image = profile * (np.cos(np.angle(z)) + np.cos(2 * np.angle(z))) / np.pi
    moments = np.array([np.sum(image * z**k) for k in range(7)]) * (axis[1] - axis[0]) ** 2
    expected = (1 - 2 ** (1 / 3)) / 2
    # A radial pedestal makes the intensities positive, and changes no moment above order 0.
    try:
        verdict = f"it finds a fold of {pm.orient_image(image + (np.abs(z) < 1.28)).fold}"
    except InputError as error:
        verdict = f'it answers "{error}"'
    figure, (left, right) = panels(2)
    figure.colorbar(left.imshow(image, cmap="RdBu", extent=(-1.3, 1.3, -1.3, 1.3)))
    left.set(title="f(r, θ)")
    right.bar(range(7), np.abs(moments), color=INK)
    right.set(xlabel="order k", ylabel="|μ_k|")
    others = float(np.abs(np.delete(moments, 2)).max())
    return Finding(
        "Appendix B: an image that PMA cannot orient",
        f"This image has no symmetry, yet its only nonzero moment is μ_2 = {expected:.4f}, so PMA fails on it.",
        f"On a grid of 801 by 801, μ_2 is {moments[2].real:.4f} and no other moment exceeds {others:.1g}. "
        f"Given the image on a round pedestal, so that it is positive, shapedb is asked to orient it: {verdict}.",
        bool(abs(moments[2] - expected) < 0.005 and others < 0.005),
        {"moments": np.abs(moments), "expected_mu_2": expected, "verdict": verdict},
        figure,
    )
