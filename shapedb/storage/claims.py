"""Which collections on a shared index server are a database's own.

A plain copy of a database has its identity too. So a claim also says where the database lay when it was made, and
a database that finds itself elsewhere changes nothing under that claim.
"""

import json
import secrets
from typing import NamedTuple

from sqlalchemy import select, update

from shapedb.storage import postgres
from shapedb.storage.reader import Reader
from shapedb.storage.schema import collection
from shapedb.storage.store import Store
from shapedb.support.digests import fingerprint
from shapedb.support.text import storable


class Claim(NamedTuple):
    #: What the collections' names start with.
    prefix: str
    #: None until a writer has recorded a claim.
    at_home: bool | None


def claim_of(store: Store, reader: Reader) -> Claim:
    recorded = reader.connection.execute(select(collection.c.index_claim)).scalar()
    if recorded is None:
        return Claim(f"shapedb_{store.uid}", None)
    prefix, home = json.loads(recorded)
    return Claim(prefix, home == _home(store, reader))


def renew_claim(store: Store, old: Claim, *, keep_name: bool) -> None:
    """Record a claim from here, unless another process has just done so."""
    with store.writing() as writer:
        if claim_of(store, writer) == old:
            prefix = old.prefix if keep_name else f"shapedb_{store.uid}_{secrets.token_hex(3)}"
            writer.connection.execute(update(collection).values(index_claim=json.dumps([prefix, _home(store, writer)])))


def _home(store: Store, reader: Reader) -> int:
    return fingerprint((storable(str(store.path)) if store.path else postgres.identity(reader.connection)).encode())
