"""Running the paper's experiments, and writing the report."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from shapedb.experiments import images, orientation, representation
from shapedb.experiments.finding import Finding
from shapedb.pictures import html
from shapedb.support.files import output

_EXPERIMENTS = (
    representation.bandwidth,
    representation.reconstruction,
    representation.classification,
    orientation.against_pca,
    orientation.counter_examples,
    orientation.sparse_characters,
    images.grey_levels,
    representation.growth,
    images.failing_image,
)


def run_experiments(folder: Path, seed: int, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """Write report.html and results.json, and return what the second holds."""
    findings = {}
    with output(folder / "report.html") as report, output(folder / "results.json") as numbers:
        for place, experiment in enumerate(_EXPERIMENTS):
            progress(place, len(_EXPERIMENTS))
            findings[experiment.__name__] = experiment(np.random.default_rng([seed, place]))
        plain = {name: {key: getattr(found, key) for key in Finding._fields[:-1]} for name, found in findings.items()}
        results = json.dumps({"seed": seed, "experiments": plain}, indent=1, default=lambda value: value.tolist())
        numbers.write_text(results + "\n", encoding="utf-8")
        report.write_text(_page(list(findings.values()), seed), encoding="utf-8")
    return dict(json.loads(results))


def _page(findings: list[Finding], seed: int) -> str:
    body = [
        "<p>The experiments of Crespo and Aguiar, <i>Revisiting Complex Moments for 2D Shape Representation and "
        f"Image Normalization</i> (2010), rerun by shapedb on shapes of its own, with seed {seed}. "
        "results.json holds the numbers.</p>",
        html.table(["experiment", "the claim"], ([found.title, _verdict(found)] for found in findings)),
    ]
    for found in findings:
        body += [
            f"<h2>{html.text(found.title)}</h2>",
            f'<div class="pair"><p><b>The paper claims</b><br>{html.text(found.claim)}</p>',
            f"<p><b>Measured: it {_verdict(found)}</b><br>{html.text(found.measured)}</p></div>",
            html.image(found.figure, found.title),
        ]
    return html.page("Principal Moments: the paper, rerun", body)


def _verdict(found: Finding) -> str:
    return "holds" if found.agrees else "does not hold in full"
