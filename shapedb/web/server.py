"""Running the application with Uvicorn, on an address that is safe to serve."""

import logging
import socket
from collections.abc import Sequence

import uvicorn

from shapedb.database import ShapeDB
from shapedb.errors import ShapeDBError, UsageError
from shapedb.web.api import create_app
from shapedb.web.guard import RequestGuard, is_loopback


def check_access(host: str, token: str | None, names: Sequence[str]) -> None:
    """Raise UsageError unless it is safe to serve with these arguments of `run`."""
    if not token and (names or not is_loopback(host)):
        raise UsageError("serving beyond this machine needs a token; set SHAPEDB_TOKEN or give --token")
    if token and not (token.isascii() and token.isprintable() and token == token.strip()):
        raise UsageError("the token must be printable ASCII, with no space at either end")


def run(db: ShapeDB, host: str, port: int, *, writable: bool, token: str | None, names: Sequence[str]) -> None:
    """Serve a database until interrupted.

    Args:
        db: The open database.
        host: The address to listen on. Any but loopback needs a token.
        port: The port, or 0 for any free one.
        writable: Whether clients may change the database.
        token: The bearer token that clients must send, or None.
        names: Other host names that clients may use. They need a token too.
    """
    check_access(host, token, names)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ShapeDBError(f"cannot listen on {host} port {port}: {error.strerror}") from error
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        own_names = [] if is_loopback(host) else [host, socket.gethostname()]
        app = RequestGuard(create_app(db, writable=writable), {name.lower() for name in (*own_names, *names)}, token)
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        logging.getLogger("shapedb").info("serving %s at %s", "writably" if writable else "read-only", address)
        uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="on", ws="none")).run([listener])
