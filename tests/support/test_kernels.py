import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from shapedb.support.kernels import folders, manifest

ROOT = Path(__file__).parents[2]
CALLER = """
    import logging
    from callee import scaled
    from shapedb.support.compiled import kernel

    @kernel
    def plus_one(x):
        return scaled(x) + 1

    logging.basicConfig(level=logging.INFO)
    print(plus_one(10))
"""
CALLEE = """
    from constants import FACTOR
    from shapedb.support.compiled import kernel

    @kernel
    def scaled(x):
        return FACTOR {} x
"""


@pytest.mark.oldest
def test_a_kernel_is_compiled_once_and_again_if_its_cache_is_damaged_or_anything_that_it_uses_changes(tmp_path):
    def run(factor, operator):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "callee.py").write_text(textwrap.dedent(CALLEE.format(operator)))
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONPATH": os.pathsep.join(sys.path)}
        for stale in tmp_path.glob("__pycache__/*"):  # Python's own cache goes by the second.
            stale.unlink()
        done = subprocess.run([sys.executable, "caller.py"], cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), b"compiling" in done.stderr

    (tmp_path / "caller.py").write_text(textwrap.dedent(CALLER))
    assert run(2, "*") == (21, True)
    assert run(2, "*") == (21, False)
    [saved] = tmp_path.glob("cache/shapedb/*")
    saved.write_bytes(saved.read_bytes()[:-200] + bytes(200))
    assert run(2, "*") == (21, True)
    assert run(3, "*") == (31, True)
    assert run(3, "+") == (14, True)


@pytest.fixture
def nothing_writable(tmp_path, monkeypatch):
    """An installation and a home in which no folder can be made, even by root."""
    (tmp_path / "file").touch()
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(folders, "_PACKAGE", tmp_path / "file")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / f"shapedb-kernels-{os.getuid()}"


def test_without_a_writable_home_kernels_go_to_a_private_temporary_folder(nothing_writable):
    assert folders.writable_folder.__wrapped__() == nothing_writable
    assert nothing_writable.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("kind", ["open to others", "a link"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(nothing_writable, tmp_path, caplog, kind):
    if kind == "a link":
        (tmp_path / "elsewhere").mkdir(mode=0o700)
        nothing_writable.symlink_to(tmp_path / "elsewhere")
    else:
        nothing_writable.mkdir()
        nothing_writable.chmod(0o777)
    assert nothing_writable not in folders.readable_folders()
    assert folders.writable_folder.__wrapped__() is None
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_the_manifest_lists_what_the_jobs_call():
    done = subprocess.run([sys.executable, ROOT / "scripts/list_kernels.py", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_kernel_is_in_the_manifest_or_is_called_by_one_that_is():
    from shapedb.support.kernels.dispatchers import Kernel

    reached, waiting = set(), [entry.kernel for entry in manifest.entries()]
    while waiting:
        function = waiting.pop().py_func
        reached.add((function.__module__, function.__name__))
        names = function.__code__.co_names
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [vars(each).get(name) for each in used if type(each) is type(sys) for name in names]
        waiting += [
            each for each in used if isinstance(each, Kernel) and (each.__module__, each.__name__) not in reached
        ]
    defined = {
        (".".join(file.relative_to(ROOT).with_suffix("").parts), definition.partition("(")[0])
        for file in (ROOT / "shapedb").rglob("*.py")
        for definition in file.read_text().split("kernel\ndef ")[1:]
    }
    assert len(defined) > 50 and defined - reached == set()


def test_half_floats_are_decoded_as_numpy_does():
    from shapedb.descriptors.features import RECORD
    from shapedb.matching.fast import vector_distances

    values = np.arange(1 << 16, dtype=np.uint16).view(np.float16)[::7]
    values = values[np.isfinite(values)]
    records = np.zeros(len(values) + 1, RECORD)
    records["vector"][:, 3] = [1, *values]
    records.flags.writeable = False
    found = vector_distances(records, slice(3, 4), np.zeros(len(values), np.int64), np.arange(1, len(records)))
    assert found == pytest.approx(np.abs(values.astype(float) - 1), rel=1e-6)
