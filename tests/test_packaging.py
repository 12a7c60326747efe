import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lend_kernels(site, cache):
    """Copy the checkout's compiled kernels to where Numba looks for the wheel's. It takes those of the same source."""
    from numba.core.caching import UserProvidedCacheLocator

    folder_of = UserProvidedCacheLocator.get_suitable_cache_subpath
    for package in (site / "shapedb").rglob("__init__.py"):
        own = Path(os.environ.get("NUMBA_CACHE_DIR", cache), folder_of(ROOT / package.relative_to(site)))
        (lent := cache / folder_of(package)).mkdir(parents=True)
        for file in own.glob("*.nb[ic]"):
            shutil.copy(file, lent)


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path, samples):
    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site", ROOT)
    assert run("-c", "from shapedb.config import bundled; print(bundled('migrations'))").startswith(str(tmp_path))
    assert (tmp_path / "site/shapedb/web/static/index.html").exists()
    lend_kernels(tmp_path / "site", tmp_path / "kernels")
    run("-m", "shapedb", "ingest", "a.db", samples, "--label-from", "folder", "--config", "paper")
    assert ",pm,key," in run("-m", "shapedb", "classify", "a.db", samples / "key/key-1.png", "--format", "csv")
