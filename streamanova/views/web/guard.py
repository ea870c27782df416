"""Who may see the dashboard, who may act in it, and what its pages may load."""

import hashlib
import hmac
import ipaddress
import os
import socket
from collections.abc import Iterable
from urllib.parse import unquote

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamanova.config.dashboard import DashboardConfig
from streamanova.model.errors import ConfigError
from streamanova.views.web.assets import policy, static_text
from streamanova.wire.curve import is_loopback

LEAST_TOKEN = 16

_WRONG = "That token is not the right one."
_LOGIN_FILES = ("/static/login.js", "/static/token.js")
_HEADERS = {
    "content-security-policy": policy(
        "script-src 'self'",
        "style-src 'self' 'unsafe-inline'",
        "connect-src 'self'",
        "form-action 'self'",
        "frame-ancestors 'none'",
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
}


def read_token(config: DashboardConfig) -> str | None:
    """The token from the environment. Only a dashboard on loopback may go without."""
    token = os.environ.get(config.token_env, "").strip()
    if not token and not is_loopback(config.bind[0]):
        raise ConfigError(
            f"the dashboard would listen on {config.bind[0]}, beyond loopback, so it needs a "
            f"token: set the environment variable {config.token_env}"
        )
    if token and len(token) < LEAST_TOKEN:
        raise ConfigError(
            f"the token in {config.token_env} must have at least {LEAST_TOKEN} characters"
        )
    return token or None


class Guard:
    """Checks the Host header and the token of every request, and marks every response."""

    def __init__(self, app: ASGIApp, host: str, names: Iterable[str], token: str | None) -> None:
        self._app = app
        self._local = is_loopback(host)
        own = [] if self._local else [socket.gethostname()]
        self._names = {name.lower() for name in ("localhost", host, *own, *names)}
        self._token = token
        # The browser keeps a digest, so that its cookie store never holds the token itself.
        self._pass = hmac.new(_bytes(token or ""), b"dashboard", hashlib.sha256).hexdigest()
        self._cookie = f"streamanova-{hashlib.sha256(self._pass.encode()).hexdigest()[:8]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("cache-control", "no-cache")
            await send(message)

        await (self._intercept(Request(scope)) or self._app)(scope, receive, send_marked)

    def _intercept(self, request: Request) -> Response | None:
        if not self._knows(request.headers.get("host", "")):
            return PlainTextResponse(
                "The dashboard does not answer to this host name. Add it to `hosts`.", 400
            )
        if request.method not in ("GET", "HEAD"):
            return self._check_write(request)
        if self._token is None or request.scope["path"] in _LOGIN_FILES:
            return None
        if _same(request.query_params.get("token", "").strip(), self._token):
            # The page keeps the token for its actions, and takes it out of the address.
            page = HTMLResponse(static_text("index.html"), headers={"cache-control": "no-store"})
            return self._admit(
                page if request.scope["path"] == "/" else RedirectResponse("./", 303)
            )
        if self._bears_token(request) or _same(request.cookies.get(self._cookie, ""), self._pass):
            return None
        wrong = _WRONG if "token" in request.query_params else ""
        login = static_text("login.html").replace("<!--wrong-->", wrong)
        return HTMLResponse(login, 401, {"www-authenticate": "Bearer"})

    def _check_write(self, request: Request) -> Response | None:
        """Ignores the cookie, since a browser adds it to other origins' requests too."""
        if request.headers.get("sec-fetch-site", "same-origin") != "same-origin":
            return PlainTextResponse("Only the dashboard's own page may send this.", 403)
        if self._token is None:
            return None  # the routes then refuse every write, and say why
        if not self._bears_token(request):
            return PlainTextResponse(_WRONG, 401, {"www-authenticate": "Bearer"})
        return self._admit(Response(status_code=204)) if request.scope["path"] == "/login" else None

    def _bears_token(self, request: Request) -> bool:
        """The page percent-encodes it, since a header cannot hold every character."""
        given, expected = request.headers.get("authorization", ""), f"Bearer {self._token}"
        return _same(given, expected) or _same(unquote(given), expected)

    def _admit(self, response: Response) -> Response:
        response.set_cookie(self._cookie, self._pass, httponly=True, samesite="lax")
        return response

    def _knows(self, header: str) -> bool:
        """A hostile site can point its own name at this machine, but not a numeric address."""
        host, colon, port = header.lower().rpartition(":")
        host = (host if colon and port.isdecimal() else header.lower()).strip("[]")
        address = _ip(host)
        return host in self._names or bool(address and (address.is_loopback or not self._local))


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(expected))
