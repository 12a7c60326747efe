"""Saving a FAISS index to a file, and loading it again.

FAISS does not validate what it reads, so the file is signed with the database's secret key, and is loaded only if the
signature matches. The file holds a header, an HMAC-SHA256 signature, and then the serialized index.
"""

import hmac
import os
import struct
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import faiss
import numpy as np

from shapedb.storage.schema import Revision
from shapedb.storage.store import Store
from shapedb.support.file_locks import try_lock
from shapedb.support.files import atomic_write
from shapedb.support.output_checksums import cache_folder
from shapedb.support.permissions import copy_permissions, create_private

_MAGIC = b"shapedb"
# `_MAGIC` with the version's digit, the four fields of the revision, and `trained_on`.
_HEADER = struct.Struct("<8s5q")
_SIGNATURE_BYTES = 32


class FaissHeader(NamedTuple):
    """The state of an index."""

    #: The revision of the store whose shapes the index holds.
    revision: Revision
    #: The number of stored shapes when the index was trained, or 0 for a flat index.
    trained_on: int


class FaissFile:
    """The file of one index.

    It is written beside a SQLite database. For PostgreSQL or a write-protected database, it is written in the user's
    cache folder.
    """

    def __init__(self, store: Store, name: str, version: int) -> None:
        self._magic = _MAGIC + str(version).encode()
        self._key = store.index_key + name.encode()
        self._beside_database = Path(f"{store.path}.{name}.faiss") if store.path else None
        #: The file whose mode and owner the index file gets. None in the cache folder, where the file is private.
        self._permissions_from = None if store.write_protected else store.path
        if self._beside_database and self._permissions_from:
            self._write_path = self._beside_database
            with suppress(OSError):  # The database's mode may have changed since the index was written.
                copy_permissions(self._permissions_from, self._write_path)
        else:
            self._write_path = cache_folder() / f"{store.uid}.{name}.faiss"

    @property
    def path(self) -> Path:
        """The file to read: the one that this process writes, unless the database's owner has saved a newer one."""
        if (
            self._beside_database
            and self._beside_database != self._write_path
            and _modification_time(self._beside_database) > _modification_time(self._write_path)
        ):
            return self._beside_database
        return self._write_path

    def exists(self) -> bool:
        """Whether there is a file. One that holds an earlier version of the vectors does not count."""
        try:
            with self.path.open("rb") as file:
                magic = file.read(len(self._magic))
        except OSError:
            return False
        return not (magic.startswith(_MAGIC) and magic < self._magic)

    def header(self) -> FaissHeader | None:
        """The file's header, without checking the signature. None if the file is missing or of another version."""
        try:
            with self.path.open("rb") as file:
                return _parse_header(file.read(_HEADER.size), self._magic)
        except OSError:
            return None

    def load(self) -> tuple[FaissHeader, Any] | None:
        """The header and the FAISS index. None if the file is missing, damaged or not written for this database."""
        try:
            with self.path.open("rb") as file:
                header_bytes, signature = file.read(_HEADER.size), file.read(_SIGNATURE_BYTES)
                body = np.fromfile(file, np.uint8)
            header = _parse_header(header_bytes, self._magic)
            if header is None or not hmac.compare_digest(signature, self._sign(header_bytes, body)):
                return None
            return header, faiss.deserialize_index(body)
        # FAISS raises RuntimeError for a file from a version of FAISS that it cannot read.
        except (OSError, RuntimeError):
            return None

    def save(self, header: FaissHeader, index: Any) -> None:
        """Replace the file atomically."""
        header_bytes = _HEADER.pack(self._magic, *header.revision, header.trained_on)
        body = faiss.serialize_index(index)
        self._write_path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._write_path) as temporary:
            create_private(temporary)
            with temporary.open("wb") as file:
                file.write(header_bytes + self._sign(header_bytes, body))
                file.write(body.data)
            if self._permissions_from:
                copy_permissions(self._permissions_from, temporary)

    def claim(self) -> AbstractContextManager[bool]:
        """Yield False if another process holds the claim to build this index. Otherwise yield True, and hold it."""
        with suppress(OSError):
            self._write_path.parent.mkdir(parents=True, exist_ok=True)
        return try_lock(self._write_path.with_name(f".{self._write_path.name}.lock"))

    def remove(self) -> None:
        with suppress(OSError):
            self._write_path.unlink()

    def _sign(self, header_bytes: bytes, body: Any) -> bytes:
        signature = hmac.new(self._key, header_bytes, "sha256")
        signature.update(body)
        return signature.digest()


def _parse_header(header_bytes: bytes, magic: bytes) -> FaissHeader | None:
    if len(header_bytes) < _HEADER.size or not header_bytes.startswith(magic):
        return None
    _, *revision, trained_on = _HEADER.unpack(header_bytes)
    return FaissHeader(Revision(*revision), trained_on)


def _modification_time(path: Path) -> float:
    """When a file was last modified, or 0 if it is missing or unreadable."""
    return path.stat().st_mtime if os.access(path, os.R_OK) else 0
