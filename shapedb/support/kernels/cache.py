"""The cache of machine code: one file for each kernel and signature, named by a digest of all that made it."""

import hashlib
import pickle
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any, TypeAlias

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from shapedb.support.file_locks import try_lock
from shapedb.support.kernels.fingerprints import fingerprint, source_digest
from shapedb.support.kernels.folders import readable_folders, writable_folder

#: The Numba type of each argument.
Signature: TypeAlias = tuple[Any, ...]

_CHECKSUM_BYTES = 32
# Another version of a kernel may belong to another installation or processor, so it is deleted only when this old.
_KEEP_SECONDS = 30 * 24 * 3600


class KernelCache(NullCache):  # type: ignore[misc]
    """The cached code of one function. Numba's dispatcher calls `load_overload` and `save_overload`."""

    def __init__(self, function: FunctionType, nogil: bool) -> None:
        self._function, self._nogil = function, nogil
        self.name = f"{function.__module__}.{function.__qualname__}"

    def has(self, signature: Signature) -> bool:
        return self._read(signature) is not None

    def load_overload(self, signature: Signature, context: Any) -> Any:
        """The compiled function, or None if it is not cached."""
        if (content := self._read(signature)) is None:
            return None
        # Numba's own cache imports the whole compiler and SciPy here, but running code needs only the runtime.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Signature, compiled: Any) -> None:
        """Save a compiled function. A failure only means that it will be compiled again."""
        folder = writable_folder()
        if folder is None or compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        temporary = folder / f"{self.name}-{secrets.token_hex(8)}.partial"
        with suppress(OSError):
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(folder / self._file_name(signature))
            for other in folder.glob(f"{self.name}-*"):
                if other.stat().st_mtime < time.time() - _KEEP_SECONDS:
                    other.unlink()

    @contextmanager
    def claim(self, signature: Signature) -> Iterator[bool]:
        """Yield False if another process is compiling this signature. Otherwise yield True, and keep others from it."""
        folder = writable_folder()
        path = None if folder is None else folder / f"{self._file_name(signature)}.lock"
        with try_lock(path) as claimed:
            yield claimed

    def _read(self, signature: Signature) -> bytes | None:
        """The content of the first intact file for this signature, without its checksum."""
        name = self._file_name(signature)
        for folder in readable_folders():
            with suppress(OSError), (folder / name).open("rb") as file:
                checksum, content = file.read(_CHECKSUM_BYTES), file.read()
                if hashlib.sha256(content).digest() == checksum:
                    return content
        return None

    def _file_name(self, signature: Signature) -> str:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = self._nogil, config.OPT, config.BOUNDSCHECK, cpu_target.target_context.codegen().magic_tuple()
        digest = hashlib.sha256(repr((tools, settings, signature)).encode())
        digest.update(fingerprint(self._function) + source_digest(f"{__package__}.dispatchers"))
        return f"{self.name}-{digest.hexdigest()[:24]}"
