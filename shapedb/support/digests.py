"""Short hashes."""

import hashlib


def fingerprint(*pieces: bytes) -> int:
    """63 bits, which fit an SQL integer."""
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return int.from_bytes(digest.digest()[:8]) >> 1
