"""Perturb each constant of shapedb/matching/, and report what small benchmarks do. Linux only.

Usage: SHAPEDB_DATA=... python scripts/perturb_constants.py FOLDER [PATTERN...]

A constant is doubled, and then halved if that moved no score. The column "test" says whether
tests/matching/test_reference_distances.py notices. A pattern such as "refined.*" or "*._BONUS" chooses constants.
The benchmarks' databases stay in FOLDER.
"""

import argparse
import ast
import fnmatch
import importlib.machinery
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NamedTuple

import small_benchmarks

from shapedb.support import compiled

MATCHING = Path(compiled.__file__).parents[1] / "matching"
# A score must move by more than this many points to count.
NOTICEABLE = 0.1
# These give the layout of arrays and stored bytes, or absorb rounding errors. They are not tuned.
STRUCTURAL = (
    "pm.*", "procrustes.*", "method.*", "registry.*", "*._ROUNDING", "*._NO_*FIT", "*._CACHED_SHAPES", "*.ORDERS",
    "*.UNIT", "*._ZERO", "*.GROUPS", "*._X", "*._Y", "*._AXIS_X", "*._AXIS_Y", "*._MASS", "*._BASIS", "*._FIXED_POINT",
    "copies.*", "parts.windows._TERMS", "parts.windows._GOLDEN", "parts.icp._ROWS", "parts.icp._RUN", "*._CAPACITY",
    "*._PAIRS_AT_ONCE", "refined_terms.*_COLUMN", "direction_vectors.*",
)  # fmt: skip


class Constant(NamedTuple):
    #: Below shapedb.matching, as in "parts.icp".
    module: str
    name: str

    def __str__(self) -> str:
        return f"{self.module}.{self.name}"


def parsed_modules() -> dict[str, ast.Module]:
    files = sorted(MATCHING.rglob("*.py"))
    return {".".join(file.relative_to(MATCHING).with_suffix("").parts): ast.parse(file.read_text()) for file in files}


def assignments(tree: ast.Module) -> Iterator[tuple[str, ast.expr]]:
    """Each name that a module assigns at its top level, with its expression."""
    for statement in tree.body:
        if isinstance(statement, ast.Assign):
            target, value = statement.targets[0], statement.value
            pairs = zip(target.elts, value.elts, strict=True) if isinstance(target, ast.Tuple) else [(target, value)]
            yield from ((name.id, expression) for name, expression in pairs)


def tuned_numbers(expression: ast.expr) -> list[ast.Constant]:
    """The literals that perturbing changes: a number, a tuple of numbers, or the floats of an array or a product."""
    literals = [node for node in ast.walk(expression) if isinstance(node, ast.Constant)]
    plain = not any(isinstance(node, ast.Call | ast.BinOp | ast.Dict) for node in ast.walk(expression))
    return [node for node in literals if type(node.value) is float or (plain and type(node.value) is int)]


def constants(patterns: list[str]) -> Iterator[Constant]:
    for module, tree in parsed_modules().items():
        for name, expression in assignments(tree):
            constant = Constant(module, name)
            chosen, skipped = (
                any(fnmatch.fnmatch(str(constant), each) for each in some) for some in (patterns, STRUCTURAL)
            )
            if chosen and not skipped and tuned_numbers(expression):
                yield constant


def perturb(constant: Constant, factor: float) -> None:
    """Make this process import the constant multiplied by `factor`. Nothing of matching/ may be imported yet."""
    tree = parsed_modules()[constant.module]
    for literal in tuned_numbers(dict(assignments(tree))[constant.name]):
        literal.value = type(literal.value)(literal.value * factor)
    loader = importlib.machinery.SourceFileLoader
    get_code = loader.get_code

    def perturbed_code(self: Any, name: str) -> Any:
        is_changed = name == f"shapedb.matching.{constant.module}"
        return compile(tree, self.path, "exec") if is_changed else get_code(self, name)

    loader.get_code = perturbed_code


def measure(folder: Path, suite: str, constant: Constant | None, factor: float) -> tuple[dict[str, float], bool]:
    if constant:
        perturb(constant, factor)
    return small_benchmarks.SUITES[suite](folder), small_benchmarks.is_noticed_by_test(suite)


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(work, *arguments).result()


def suite_of(constant: Constant) -> str:
    return (
        "find" if constant.module.startswith("scene") else "partial" if constant.module.startswith("part") else "whole"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--factors", type=float, nargs="+", default=[2, 0.5], help="0 switches a term off.")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    in_new_process(small_benchmarks.prepare, given.folder)
    baselines: dict[str, dict[str, float]] = {}
    print("| constant | factor | test | scores that move, in points |\n| --- | --- | --- | --- |")
    for constant in constants(given.patterns):
        if (suite := suite_of(constant)) not in baselines:
            baselines[suite] = in_new_process(measure, given.folder, suite, None, 1)[0]
            print("| none | | |", ", ".join(f"{name} {score:.1f}" for name, score in baselines[suite].items()), "|")
        for factor in given.factors:
            try:
                scores, noticed = in_new_process(measure, given.folder, suite, constant, factor)
            except (BrokenProcessPool, ArithmeticError, LookupError, ValueError) as error:
                print(f"| {constant} | {factor:g} | | it fails: {type(error).__name__} |", flush=True)
                continue
            changes = {name: score - baselines[suite][name] for name, score in scores.items()}
            moved = ", ".join(f"{name} {change:+.1f}" for name, change in changes.items() if abs(change) > NOTICEABLE)
            print(f"| {constant} | {factor:g} | {'yes' if noticed else 'no'} | {moved or 'none'} |", flush=True)
            if moved:
                break


if __name__ == "__main__":
    main()
