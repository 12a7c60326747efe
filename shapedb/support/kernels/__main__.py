"""A background process that compiles the kernels of the jobs that its arguments name. `parallel` starts it."""

import gc
import sys

from shapedb.support.kernels import manifest
from shapedb.support.kernels.parallel import compile_unclaimed

if __name__ == "__main__":
    gc.disable()  # The process is short, and collecting among the compiler's objects is slow.
    # The parent works from the first kernel, so starting from the last keeps the two from waiting for each other.
    for entry in reversed(manifest.entries(*sys.argv[1:])):
        compile_unclaimed(entry)
