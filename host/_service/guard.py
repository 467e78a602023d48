"""What a request has to pass before any route sees it."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 16_384
COOKIE = "dorfringe"
_OPEN = {"/", "/page.js", "/health"}  # they show nothing of any job
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'unsafe-inline'; frame-ancestors 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def session_cookie(token: str) -> str:
    return hmac.new(token.encode(), b"session", hashlib.sha256).hexdigest()


def _is_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token

    def _refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        headers = request.headers
        path = request.scope["path"]
        host = headers.get("host", "")
        origin = headers.get("origin")
        # Another site's name can be made to resolve to this machine; without a token, the name gives it away.
        if self._token is None and not _is_loopback(host):
            return 403, "without a token, the service answers only to a loopback name"
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if (origin is not None and origin.partition("://")[2] != host) or (foreign and path != "/"):
            return 403, "requests from pages of other sites are refused"
        if self._token is not None and path not in _OPEN:
            offers = (
                (headers.get("authorization", ""), f"Bearer {self._token}"),
                (request.cookies.get(COOKIE, ""), session_cookie(self._token)),
            )
            if not any(hmac.compare_digest(given.encode(), wanted.encode()) for given, wanted in offers):
                return 401, "a valid bearer token is needed"
        if "transfer-encoding" in headers:
            return 411, "a request must state its length"
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return 413, f"a request may have {MAX_BODY_BYTES} bytes at most"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if scope["type"] == "http" and (refusal := self._refusal(HTTPConnection(scope))):
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            app = JSONResponse({"detail": refusal[1]}, refusal[0], challenge)
        await app(scope, receive, send_with_headers)
