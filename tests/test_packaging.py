import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path, samples):
    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site", ROOT)
    assert run("-c", "from shapedb.config import bundled; print(bundled('migrations'))").startswith(str(tmp_path))
    assert (tmp_path / "site/shapedb/web/static/index.html").exists()
    assert (tmp_path / "site/shapedb/support/kernels/manifest.json").exists()
    run("-m", "shapedb", "ingest", "a.db", samples, "--label-from", "folder", "--config", "paper")
    assert ",pm,key," in run("-m", "shapedb", "classify", "a.db", samples / "key/key-1.png", "--format", "csv")
