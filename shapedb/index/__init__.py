"""Vector indexes: caches of the SQL store, behind the protocol in `base`."""
