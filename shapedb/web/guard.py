"""ASGI middleware that refuses unsafe requests before the application sees them, and adds security headers."""

import hmac
import ipaddress
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_UPLOAD_BYTES = 16 << 20
_TOO_LARGE = 413, f"an upload may be at most {MOST_UPLOAD_BYTES >> 20} MB"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
STATIC = Path(__file__).parent / "static"
# These paths need no token: the page's own files hold no data, and the page must load in order to ask for the token.
_PUBLIC = {"/", *(f"/{file.name}" for file in STATIC.iterdir() if file.suffix in (".js", ".css"))}


def is_loopback(host: str) -> bool:
    """Whether a host name or an IP address refers to this machine's loopback interface."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass
class RequestGuard:
    """Checks the Host header against DNS rebinding, the Origin against cross-site requests, the token and the size.

    Attributes:
        app: The application to protect.
        names: The host names that are accepted beside loopback. With a token, any IP address is accepted too.
        token: The bearer token that clients must send, or None.
    """

    app: ASGIApp
    names: Collection[str]
    token: str | None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":  # This is the server's own start and stop, and no request.
            await self.app(scope, receive, send)
            return

        async def send_hardened(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        # The body is read in advance and replayed, because its size need not be declared in a header.
        messages: list[Message] = []
        size = 0
        while not refusal and (not messages or messages[-1].get("more_body")):
            messages.append(await receive())
            size += len(messages[-1].get("body", b""))
            refusal = _TOO_LARGE if size > MOST_UPLOAD_BYTES else None
        if refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send_hardened)
            return
        messages.reverse()

        async def replay() -> Message:
            return messages.pop() if messages else await receive()

        await self.app(scope, replay, send_hardened)

    def _refusal(self, path: str, headers: Headers) -> tuple[int, str] | None:
        """The status and the message with which to refuse a request, or None if its headers are acceptable."""
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if not self._is_allowed_host(host):
            return 400, "this Host is not allowed; see --allow-host"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return 403, "requests from other sites are not allowed"
        if path in _PUBLIC:
            return None
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return 403, "requests from other sites are not allowed"
        sent = headers.get("authorization", "").encode("latin-1")
        if self.token and not hmac.compare_digest(sent, f"Bearer {self.token}".encode()):
            return 401, "a valid token is needed"
        length = headers.get("content-length", "")
        return _TOO_LARGE if length.isdecimal() and float(length) > MOST_UPLOAD_BYTES else None

    def _is_allowed_host(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if any(mark in host for mark in "@/?#"):
                return False
            return is_loopback(name) or name in self.names or bool(ipaddress.ip_address(name) and self.token)
        except ValueError:
            return False
