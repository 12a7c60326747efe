"""Running the command in a process of its own, without paying each time for importing the libraries.

Run as a script, this is a server that imports them once, and forks for each request. It imports nothing of shapedb,
and runs nothing of FAISS or OpenCV, whose threads would not survive the fork. A child runs `python -m shapedb` to its
very end.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_LIBRARIES = [
    "cv2",
    "faiss",
    "matplotlib.figure",
    "numba",
    "PIL.Image",
    "scipy.linalg",
    "shapely",
    "sqlalchemy",
    "typer",
]


def _environment():
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


class ForkServer:
    def __init__(self):
        self._process, self._environment = None, _environment()

    def can_run(self):
        """Not where a test has changed the environment, which libraries read as they load."""
        return sys.platform == "linux" and _environment() == self._environment

    def run(self, arguments, cwd, timeout):
        if self._process is None:
            command, pipes = [sys.executable, "-P", __file__], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(command, text=True, start_new_session=True, **pipes)
        with tempfile.TemporaryDirectory() as folder:
            outputs = [Path(folder, name) for name in ("stdout", "stderr")]
            try:
                print(json.dumps([arguments, cwd, outputs, timeout], default=str), file=self._process.stdin, flush=True)
                status = int(self._process.stdout.readline())
            except BaseException:  # Or the next call would get this one's answer.
                self.close()
                raise
            return subprocess.CompletedProcess(arguments, status, *(path.read_text() for path in outputs))

    def close(self):
        process, self._process = self._process, None
        if process is not None:
            with process, suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def _load_libraries():
    for name in _LIBRARIES:
        importlib.import_module(name)
    sys.modules["numba"].njit(lambda: 0)()  # Numba loads most of itself at its first call.
    gc.freeze()  # A child that scanned these objects would have to copy their pages.


def _become_command(arguments, cwd, outputs, timeout):
    os.chdir(cwd)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    signal.alarm(timeout)
    sys.argv[1:] = arguments
    sys.path.insert(0, cwd)
    runpy.run_module("shapedb", run_name="__main__", alter_sys=True)


def _serve():
    _load_libraries()
    for request in sys.stdin:
        if (child := os.fork()) == 0:
            _become_command(*json.loads(request))
            return
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    _serve()
