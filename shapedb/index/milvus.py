"""An index on a Milvus server, which many machines can share."""

import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from shapedb.errors import StorageError, require
from shapedb.index.base import Neighbours, Space
from shapedb.shape import Singles
from shapedb.storage.schema import Revision
from shapedb.storage.store import Store

TOKEN_VARIABLE = "SHAPEDB_MILVUS_TOKEN"
# Milvus takes at most 64 MB in a call, and 16,384 queries or hits a query.
_WRITE_BATCH, _HITS_A_CALL = 4096, 100_000
_CELLS = 1024
_CONNECT_SECONDS, _CALL_SECONDS = 5, 45
_USUAL_PORT = 19530
# The row with this id records which revision the others reflect, so it is lost only if they are.
_MARKER = 0


class MilvusIndex:
    most = 16_384

    def __init__(self, store: Store, space: Space) -> None:
        self._pymilvus = require("pymilvus", "milvus")
        # It logs whole tracebacks of the errors that it also raises.
        logging.getLogger("pymilvus").setLevel(logging.CRITICAL)
        self._store, self._space, self._uri = store, space, store.settings.index.uri
        self._collection = f"shapedb_{store.uid}_{space.name}"
        self._syncing = threading.RLock()
        self._client: Any = None
        self._state: Revision | None = None

    def sync(self, wanted: Revision | None = None) -> None:
        if wanted is not None and self._state == wanted:
            return
        with self._syncing, self._session() as client:
            # The marker is read before the snapshot begins, so that it cannot be ahead of it.
            state = self._marker(client)
            with self._store.reading() as reader:
                head = reader.head()
                if state is not None and not reader.knows(state):
                    client.drop_collection(self._collection, timeout=_CALL_SECONDS)
                    self._state = None
                    state = self._marker(client)
                if state != head:
                    # Both steps can be repeated, so a crash before the marker is written does no harm.
                    removed = reader.removed_since(state or Revision(0, 0, 0, 0))
                    for start in range(0, len(removed), _WRITE_BATCH):
                        batch = removed[start : start + _WRITE_BATCH]
                        client.delete(self._collection, ids=batch, timeout=_CALL_SECONDS)
                    for ids, vectors in self._space.stream(reader, state.last_id if state else 0):
                        self._upsert(client, ids.tolist(), vectors, "")
                    nowhere = np.zeros((1, self._space.dimensions), np.float32)
                    self._upsert(client, [_MARKER], nowhere, " ".join(map(str, head)))
                self._state = head

    def search(self, vectors: Singles, count: int, *, exact: bool) -> Neighbours:
        options = self._store.settings.index
        exact = exact or self._state is None or self._state.shapes <= options.flat_limit
        ids, squared = np.full((len(vectors), count), -1), np.full((len(vectors), count), np.inf, np.float32)
        step = min(max(_HITS_A_CALL // count, 1), self.most)
        with self._session() as client:
            for start in range(0, len(vectors), step):
                found = client.search(
                    self._collection,
                    vectors[start : start + step].tolist(),
                    filter=f"id > {_MARKER}",
                    limit=count,
                    search_params={"params": {"nprobe": _CELLS if exact else min(options.probes, _CELLS)}},
                    consistency_level="Strong",
                    timeout=_CALL_SECONDS,
                )
                for row, hits in enumerate(found, start):
                    ids[row, : len(hits)] = [hit["id"] for hit in hits]
                    squared[row, : len(hits)] = [hit["distance"] for hit in hits]
        return Neighbours(ids, squared, exact)

    def keep_up(self, *, finished: bool) -> None:
        self.sync()

    def problem(self) -> str | None:
        with self._syncing:
            self.sync()
            with self._session() as client:
                rows = self._query(client, f"id > {_MARKER}", "count(*)")[0]["count(*)"]
                state = self._marker(client)
        if state is not None and state == self._state and rows != state.shapes:
            return f"the Milvus collection {self._collection} holds {rows} shapes, not {state.shapes}"
        return None

    def rebuild(self) -> None:
        with self._syncing:
            with self._session() as client:
                client.drop_collection(self._collection, timeout=_CALL_SECONDS)
            self._state = None
            self.sync()

    def kind(self) -> str:
        return f"Milvus, collection {self._collection}"

    def close(self) -> None:
        with self._syncing:
            if self._client is not None:
                self._client.close()
            self._client = self._state = None

    @contextmanager
    def _session(self) -> Iterator[Any]:
        import grpc

        token = os.environ.get(TOKEN_VARIABLE, "")
        try:
            # The client would wait out its whole deadline for a server that is down, and a busy one needs it long.
            address = urlsplit(self._uri)
            port = address.port or (443 if address.scheme == "https" else _USUAL_PORT)
            socket.create_connection((address.hostname, port), _CONNECT_SECONDS).close()
            with self._syncing:
                if self._client is None:
                    self._client = self._pymilvus.MilvusClient(self._uri, token=token, timeout=_CALL_SECONDS)
                client = self._client
            yield client
        except (self._pymilvus.MilvusException, grpc.RpcError, grpc.FutureTimeoutError, OSError, ValueError) as error:
            self.close()
            reason = str(getattr(error, "message", error)).strip().partition("\n")[0]
            for secret in filter(None, (token, token.partition(":")[2])):
                reason = reason.replace(secret, "***")
            raise StorageError(
                f"Milvus at {self._uri} failed: {reason}. Stored shapes are safe, and the index catches up later"
            ) from None

    def _marker(self, client: Any) -> Revision | None:
        """The revision that the collection reflects. Creates the collection if it is missing."""
        if not client.has_collection(self._collection, timeout=_CALL_SECONDS):
            types = self._pymilvus.DataType
            fields = client.create_schema(auto_id=False)
            fields.add_field("id", types.INT64, is_primary=True)
            fields.add_field("vector", types.FLOAT_VECTOR, dim=self._space.dimensions)
            fields.add_field("revision", types.VARCHAR, max_length=96)
            try:
                client.create_collection(self._collection, schema=fields, timeout=_CALL_SECONDS)
            except self._pymilvus.MilvusException:
                if not client.has_collection(self._collection, timeout=_CALL_SECONDS):  # Else a peer made it.
                    raise
            self._state = None
        if self._state is None:
            if not client.list_indexes(self._collection, timeout=_CALL_SECONDS):
                recipe = client.prepare_index_params()
                recipe.add_index("vector", index_type="IVF_FLAT", metric_type="L2", params={"nlist": _CELLS})
                client.create_index(self._collection, recipe, timeout=_CALL_SECONDS)
            client.load_collection(self._collection, timeout=_CALL_SECONDS)
        rows = self._query(client, f"id == {_MARKER}", "revision")
        return Revision(*map(int, rows[0]["revision"].split())) if rows else None

    def _query(self, client: Any, condition: str, field: str) -> Any:
        return client.query(
            self._collection, condition, output_fields=[field], consistency_level="Strong", timeout=_CALL_SECONDS
        )

    def _upsert(self, client: Any, ids: list[int], vectors: Singles, revision: str) -> None:
        for start in range(0, len(ids), _WRITE_BATCH):
            batch = zip(ids[start : start + _WRITE_BATCH], vectors[start : start + _WRITE_BATCH].tolist(), strict=True)
            rows = [{"id": i, "vector": vector, "revision": revision} for i, vector in batch]
            client.upsert(self._collection, rows, timeout=_CALL_SECONDS)
