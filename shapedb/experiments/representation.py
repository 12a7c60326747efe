"""The paper's experiments on PMs as a descriptor."""

import math

import numpy as np

from shapedb import moments as pm
from shapedb.experiments.finding import Finding, noise, panels
from shapedb.pictures.figures import ACCENT, INK, THIRD
from shapedb.shape import Complex

_DENSE = 512


def bandwidth(rng: np.random.Generator) -> Finding:
    orders = np.arange(2, 16)
    clouds = [pm.normalize(noise(rng, 10) * rng.uniform(0, 1, 10) ** 4).points for _ in range(2000)]
    largest = np.log(np.abs([pm.principal_moments(cloud, 16)[2:] for cloud in clouds]).max(axis=0))
    limits = np.array([pm.log_bound(k, 10) for k in orders.tolist()])
    sizes = np.unique(np.geomspace(2, 250_000, 80).astype(int)).tolist()
    needed = [pm.bandwidth(size) for size in sizes]
    crossing = next(size for size in range(30_000, 60_000, 10) if pm.bandwidth(size) >= _DENSE)
    figure, (left, right) = panels(2)
    left.plot(orders, limits, color=INK, label="B(k), N = 10")
    left.plot(orders, largest, "o", color=ACCENT, markersize=4, label="largest of 2,000 shapes")
    left.set(xlabel="order k", ylabel="log |M_k|")
    right.loglog(sizes, needed, color=INK, label="k_B")
    right.axhline(_DENSE, color=ACCENT, label="the ANSIG's 512 samples")
    right.set(xlabel="points N", ylabel="descriptor length")
    left.legend()
    right.legend()
    holds = bool((largest <= limits + 1e-9).all())
    return Finding(
        "The bound B(k), and how many PMs a shape needs",
        "B(k) bounds log |M_k|, so k_B moments are enough, and they are fewer than 512 up to about 40,000 points.",
        f"The bound {'held' if holds else 'failed'} on 2,000 random shapes. "
        f"k_B reaches 512 at about {crossing:,} points.",
        holds and abs(crossing / 40_000 - 1) < 0.1,
        {"orders": orders, "bound": limits, "largest": largest, "n": sizes, "k_b": needed, "crossing": crossing},
        figure,
    )


def reconstruction(rng: np.random.Generator) -> Finding:
    points = pm.normalize(noise(rng, 7)).points
    dense, enough = pm.ansig(points, _DENSE), pm.bandwidth(7)
    figure, (shape, size, phase) = panels(3)
    shape.scatter(points.real, points.imag, color=INK)
    shape.set(title="7 points", aspect="equal")
    turn, errors = np.linspace(0, 360, _DENSE, endpoint=False), {}
    for count, colour, style in ((_DENSE, INK, "-"), (enough, ACCENT, "--"), (4, THIRD, ":")):
        rebuilt = pm.resample_ansig(pm.ansig(points, count), _DENSE)
        errors[str(count)] = float(np.linalg.norm(rebuilt - dense) / np.linalg.norm(dense - 1))
        size.plot(turn, np.abs(rebuilt), style, color=colour, label=f"{count} samples")
        phase.plot(turn, np.angle(rebuilt), style, color=colour)
    size.set(title="ANSIG magnitude", xlabel="degrees")
    phase.set(title="ANSIG phase", xlabel="degrees")
    size.legend(fontsize=8)
    return Finding(
        "The ANSIG rebuilt from few samples",
        "For 7 points, k_B = 6 samples rebuild the dense ANSIG, and 4 do not.",
        f"k_B is {enough}. The RMS error is {errors[str(enough)]:.1%} of the ANSIG's variation with k_B samples, "
        f"and {errors['4']:.1%} with 4.",
        enough == 6 and errors[str(enough)] < 0.1 < errors["4"],
        {"k_b": enough, "relative_error": errors},
        figure,
    )


def _descriptors(points: Complex, *, turn: bool) -> tuple[Complex, Complex]:
    upright = pm.normalize(points).points * (np.exp(-1j * pm.orient(points).angle) if turn else 1)
    moments = pm.principal_moments(upright)
    return np.pad(moments, (0, 22 - len(moments))), pm.ansig(upright, _DENSE)


def classification(rng: np.random.Generator) -> Finding:
    counts = rng.integers(50, 101, 100)
    prototypes = [pm.normalize(rng.uniform(size=(count, 2))).points for count in counts]
    sigmas = [0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]
    right: dict[str, list[float]] = {}
    figure, plots = panels(2)
    for axes, turn, pose in zip(plots, (False, True), ("as given", "turned at random, then PMA"), strict=True):
        stored = [np.array(kind) for kind in zip(*(_descriptors(z, turn=turn) for z in prototypes), strict=True)]
        shares = np.zeros((2, len(sigmas)))
        for place, sigma in enumerate(sigmas):
            for truth, points in [*enumerate(prototypes)] * 3:
                noisy = (points + sigma * noise(rng, len(points))) * np.exp(1j * rng.uniform(0, 7) * turn)
                for kind, query in enumerate(_descriptors(noisy, turn=turn)):
                    shares[kind, place] += np.linalg.norm(stored[kind] - query, axis=1).argmin() == truth
        shares /= 3 * len(prototypes)
        right |= {f"{name}{'_turned' * turn}": row.tolist() for name, row in zip(("pm", "ansig"), shares, strict=True)}
        axes.plot(list(map(str, sigmas)), 100 * shares[0], "o-", color=INK, label="15 to 22 PMs")
        axes.plot(list(map(str, sigmas)), 100 * shares[1], "x--", color=ACCENT, label="512 ANSIG samples")
        axes.set(title=pose, xlabel="noise, as a share of the RMS radius", ylabel="right, %", ylim=(0, 104))
        axes.legend()
    gap = max(np.abs(np.subtract(right[f"pm{way}"], right[f"ansig{way}"])).max() for way in ("", "_turned"))
    return Finding(
        "1-NN classification of noisy prototypes",
        "PMs classify as the dense ANSIG does: 100% right, but for shapes that look the same.",
        f"On 100 random point sets the two differ by at most {100 * gap:.1f} points. As given, PMs get "
        f"{right['pm'][3]:.0%} right at noise 0.02, and {right['pm'][5]:.0%} at 0.1. Turned at random, they get "
        f"{right['pm_turned'][3]:.0%} and {right['pm_turned'][5]:.0%}, since noise also moves the angle of so "
        "round a shape.",
        bool(gap < 0.01 and min(right["pm"][3], right["pm_turned"][3]) == 1),
        {"sigma": sigmas, **right},
        figure,
    )


def growth(rng: np.random.Generator) -> Finding:
    count, orders = 50, np.arange(1, 13)
    # The mean is carried by rare large radii, so plain sampling falls short at high orders.
    points, power, energies = noise(rng, 40_000, count) / math.sqrt(2), 1, []
    for _ in orders:
        power = power * points
        energies.append(np.abs(np.sum(power, axis=1)) ** 2)
    law = np.array([count * math.factorial(k) for k in orders])
    means, medians = np.mean(energies, axis=1), np.median(energies, axis=1)
    figure, axes = panels(1)
    axes.semilogy(orders, law, color=INK, label="N k!")
    axes.semilogy(orders, means, "o", color=ACCENT, label="mean of 40,000 shapes")
    axes.semilogy(orders, medians, "s", color=THIRD, markersize=4, label="median")
    axes.set(xlabel="order k", ylabel="|μ_k|²")
    axes.legend()
    worst = float(np.abs(means / law - 1)[:5].max())
    return Finding(
        "Appendix A: how power sums grow",
        "For N Gaussian points of unit variance, the mean of |μ_k|² is N k!.",
        f"Up to order 5 the mean is within {worst:.1%} of that. Rare far points carry it: at order 12 the median "
        f"shape has {medians[-1] / law[-1]:.2g} of the law's value.",
        worst < 0.15,
        {"orders": orders, "law": law, "mean": means, "median": medians},
        figure,
    )
