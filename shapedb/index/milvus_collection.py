"""The calls to a Milvus server: connecting to it, and creating, filling and searching one collection.

A collection has a row for each shape, and two extra rows that record which revision of the store it reflects.
"""

import importlib
import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from shapedb.errors import StorageError, require
from shapedb.shape import Integers, Singles
from shapedb.storage.schema import Revision
from shapedb.support.batches import batches

#: The environment variable that holds the server's token.
TOKEN_VARIABLE = "SHAPEDB_MILVUS_TOKEN"
#: Milvus's limit on the hits for one query, and on the queries in one call.
MAX_HITS = 16_384
#: The number of cells in a collection's inverted file index.
NLIST = 1024
# Writes and searches are split into batches, because Milvus takes at most 64 MB in a call.
_BYTES_PER_INSERT = 8 << 20
_IDS_PER_DELETE = 4096
_HITS_PER_CALL = 100_000
_PARALLEL_INSERTS = 4
_CONNECT_SECONDS = 5
_CALL_SECONDS = 45
_CREATE_SECONDS = 5
# Indexing or loading a large collection can take very long.
_LOAD_SECONDS = 24 * 3600
# After this long, a message says what is being waited for.
_SLOW_SECONDS = 10
_DEFAULT_PORT = 19530
# By default the client pings an idle server every 10 s. Milvus Lite then hangs up, and connecting again can fail.
_GRPC_OPTIONS = {"grpc.keepalive_permit_without_calls": False}
# The ids of the two rows of `SyncState`. They are in the collection itself, so they are lost only if the vectors are.
_DONE_ID = 0
_BEGUN_ID = -1


class SyncState(NamedTuple):
    """The revisions that a collection records. Each is None until it is first recorded."""

    #: The last revision that was sent completely.
    done: Revision | None
    #: The last revision that any process began to send.
    begun: Revision | None


class MilvusServer:
    """A connection to a Milvus server, which is made when it is first needed."""

    def __init__(self, uri: str) -> None:
        self.pymilvus = require("pymilvus", "milvus")
        # pymilvus's first search loads this module without Python's import lock, which fails if two threads do so at
        # once.
        importlib.import_module("scipy.sparse")
        # pymilvus logs whole tracebacks of the errors that it also raises.
        logging.getLogger("pymilvus").setLevel(logging.CRITICAL)
        self._uri, self._lock = uri, threading.Lock()
        self._client: Any = None

    @contextmanager
    def session(self) -> Iterator[Any]:
        """Yield the client. A failure in the block closes it, and becomes a StorageError that hides the token."""
        import grpc

        token = os.environ.get(TOKEN_VARIABLE, "")
        try:
            # A plain connection detects quickly that the server is down. The client would wait for its whole timeout,
            # which has to be long for a busy server.
            address = urlsplit(self._uri)
            port = address.port or (443 if address.scheme == "https" else _DEFAULT_PORT)
            socket.create_connection((address.hostname, port), _CONNECT_SECONDS).close()
            with self._lock:
                if self._client is None:
                    self._client = self.pymilvus.MilvusClient(
                        self._uri, token=token, timeout=_CALL_SECONDS, grpc_options=_GRPC_OPTIONS
                    )
                client = self._client
            yield client
        except (self.pymilvus.MilvusException, grpc.RpcError, grpc.FutureTimeoutError, OSError, ValueError) as error:
            self.close()
            reason = str(getattr(error, "message", error)).strip().partition("\n")[0]
            for secret in filter(None, (token, token.partition(":")[2])):
                reason = reason.replace(secret, "***")
            raise StorageError(
                f"Milvus at {self._uri} failed: {reason}. Stored shapes are safe, and the index catches up later"
            ) from None

    def close(self) -> None:
        with self._lock:
            if self._client is not None:
                self._client.close()
            self._client = None


class MilvusCollection:
    """One collection of vectors on a server. It need not exist yet."""

    def __init__(self, server: MilvusServer, name: str, dimensions: int) -> None:
        self._server, self.name, self._dimensions = server, name, dimensions

    def exists(self) -> bool:
        return bool(self._call("has_collection"))

    def drop(self) -> None:
        self._call("drop_collection")

    def create_and_load(self) -> None:
        """Create the collection and its index if they are missing, and load the collection for searching."""
        if not self.exists():
            self._create()
        with self._server.session() as client:
            if not client.list_indexes(self.name, timeout=_CALL_SECONDS):
                index_params = client.prepare_index_params()
                index_params.add_index("vector", index_type="IVF_FLAT", metric_type="L2", params={"nlist": NLIST})
                try:
                    client.create_index(self.name, index_params, timeout=_LOAD_SECONDS)
                except self._server.pymilvus.MilvusException:
                    if not _made_by_another(lambda: client.list_indexes(self.name, timeout=_CALL_SECONDS)):
                        raise
            message = "waiting for Milvus to load %s"
            notice = threading.Timer(_SLOW_SECONDS, logging.getLogger("shapedb").info, [message, self.name])
            notice.start()
            try:
                client.load_collection(self.name, timeout=_LOAD_SECONDS)
            finally:
                notice.cancel()

    def sync_state(self) -> SyncState:
        rows = self._query(_id_in(np.array([_DONE_ID, _BEGUN_ID])), "revision")
        found = {row["id"]: Revision(*map(int, row["revision"].split())) for row in rows}
        return SyncState(found.get(_DONE_ID), found.get(_BEGUN_ID))

    def record_revision(self, revision: Revision, *, done: bool) -> None:
        """Record that `revision` has been sent completely, or if not `done`, that sending it has begun."""
        text = " ".join(map(str, revision))
        self._call(
            "upsert", [{"id": _DONE_ID if done else _BEGUN_ID, "vector": [0.0] * self._dimensions, "revision": text}]
        )

    def count(self) -> int:
        """The number of shapes."""
        return self._count_rows(f"id > {_DONE_ID}")

    def add(self, ids: Integers, vectors: Singles) -> None:
        """Insert the vectors whose ids an earlier attempt, or another process, has not inserted already.

        An upsert would be simpler, but it also writes a deletion for each row.
        """
        size = min(_BYTES_PER_INSERT // (4 * self._dimensions), MAX_HITS)
        parts = np.array_split(np.arange(len(ids)), math.ceil(len(ids) / size))
        before = self._count_rows()

        def insert_missing(part: Integers) -> Integers:
            missing = part[~np.isin(ids[part], [row["id"] for row in self._query(_id_in(ids[part]), "id")])]
            if len(missing):
                self._call("insert", _rows(ids[missing], vectors[missing]))
            return missing

        with ThreadPoolExecutor(_PARALLEL_INSERTS) as pool:
            inserted = list(pool.map(insert_missing, parts))
        # Milvus keeps both rows if another process has inserted the same id at the same time.
        if self._count_rows() - before != sum(map(len, inserted)):
            for part in filter(len, inserted):
                if self._count_rows(_id_in(ids[part])) > len(part):
                    self._call("upsert", _rows(ids[part], vectors[part]))

    def flush(self) -> None:
        """Seal the newest rows, so that the server indexes them. Until then it searches them slowly or roughly."""
        self._call("flush")

    def remove(self, ids: Sequence[int]) -> None:
        for batch in batches(ids, _IDS_PER_DELETE):
            self._call("delete", ids=batch)

    def search(self, vectors: Singles, count: int, nprobe: int) -> tuple[Integers, Singles]:
        """The (Q, count) ids and squared distances of the nearest shapes, padded with -1 and infinity."""
        ids, squared = np.full((len(vectors), count), -1), np.full((len(vectors), count), np.inf, np.float32)
        step = min(max(_HITS_PER_CALL // count, 1), MAX_HITS)
        for start in range(0, len(vectors), step):
            found = self._call(
                "search",
                vectors[start : start + step].tolist(),
                filter=f"id > {_DONE_ID}",
                limit=count,
                search_params={"params": {"nprobe": nprobe}},
                consistency_level="Strong",
            )
            for row, hits in enumerate(found, start):
                distinct = {hit["id"]: hit["distance"] for hit in hits}
                ids[row, : len(distinct)], squared[row, : len(distinct)] = list(distinct), list(distinct.values())
        return ids, squared

    def _create(self) -> None:
        pymilvus = self._server.pymilvus
        with self._server.session() as client:
            fields = client.create_schema(auto_id=False)
            fields.add_field("id", pymilvus.DataType.INT64, is_primary=True)
            fields.add_field("vector", pymilvus.DataType.FLOAT_VECTOR, dim=self._dimensions)
            fields.add_field("revision", pymilvus.DataType.VARCHAR, max_length=96)
            try:
                client.create_collection(self.name, schema=fields, timeout=_CALL_SECONDS)
            except pymilvus.MilvusException:
                if not _made_by_another(lambda: client.has_collection(self.name, timeout=_CALL_SECONDS)):
                    raise

    def _count_rows(self, condition: str = "") -> int:
        """The number of rows that meet a filter expression. Without one, the server need not read the rows."""
        return int(self._query(condition, "count(*)")[0]["count(*)"])

    def _query(self, condition: str, field: str) -> Any:
        return self._call("query", condition, output_fields=[field], consistency_level="Strong")

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        with self._server.session() as client:
            return getattr(client, method)(self.name, *arguments, **keywords, timeout=_CALL_SECONDS)


def _made_by_another(exists: Callable[[], object]) -> bool:
    """Whether something that could not be created exists, or soon does, because another process is creating it."""
    deadline = time.monotonic() + _CREATE_SECONDS
    while not (found := exists()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return bool(found)


def _id_in(ids: Integers) -> str:
    """A filter that the server answers by primary key. For a range of ids it may read every row."""
    return f"id in {ids.tolist()}"


def _rows(ids: Integers, vectors: Singles) -> list[dict[str, Any]]:
    return [{"id": i, "vector": vector, "revision": ""} for i, vector in zip(ids.tolist(), vectors, strict=True)]
