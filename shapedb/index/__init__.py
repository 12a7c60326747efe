"""Vector indexes: caches of the SQL store, behind the protocol in `base`."""

from shapedb.index.base import Index, Space
from shapedb.storage.store import Store


def open_index(store: Store, space: Space) -> Index:
    # Each kind is imported only when it is used.
    if store.settings.index.uri:
        from shapedb.index.milvus import MilvusIndex

        return MilvusIndex(store, space)
    from shapedb.index.faiss_index import FaissIndex

    return FaissIndex(store, space)
