"""HTTP to one outlet. Only this file sees its address and token, and it never repeats them."""

import base64
import contextlib
import http.client
import os
import re
import socket
import ssl
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

from streamanova import __version__
from streamanova.config.outputs import OutletConfig
from streamanova.model.errors import ConfigError
from streamanova.wire.curve import is_loopback

_ALERTMANAGER_PATH = "/api/v2/alerts"
_ABOUT_THE_BODY = (400, 413, 422)
_MOST_RETRY_AFTER = 600
_CLOCKS_AGREE = timedelta(seconds=2)  # a reply's date has whole seconds
_CLOCK_IS_BROKEN = timedelta(days=3650)
_HINTS = {
    400: "if it refuses every alert, check the address and the token",
    401: "check the token",
    403: "check the token and the address",
    404: "check the address",
    405: "check the address",
    410: "check the address",
}
T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    reason: str  # our own words: a server's or a library's may quote the address
    refused: bool = False  # the fault may be in what was sent
    retry_after: float = 0.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the token elsewhere, or turn the POST into an empty GET."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None


class _Deadline(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """Bounds one whole request, from the name's look-up on. A socket's timeout bounds one read."""

    def __init__(self, seconds: float) -> None:
        urllib.request.HTTPSHandler.__init__(self)
        self._seconds = seconds
        self._lock = threading.Lock()
        self._copies: list[socket.socket] = []  # TLS takes the original over
        self._over = False

    def run(self, request: Callable[[], T]) -> T:
        """Return the result of `request`, or raise TimeoutError."""
        result: Future[T] = Future()

        def work() -> None:
            try:
                result.set_result(request())
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=work, name="outlet-request", daemon=True).start()
        try:
            return result.result(self._seconds)
        finally:
            self._hang_up()

    def do_open(self, http_class: Any, req: Any, **options: Any) -> Any:
        def connection(*arguments: Any, **keywords: Any) -> Any:
            made = http_class(*arguments, **keywords)
            made._create_connection = self._connect
            return made

        return super().do_open(connection, req, **options)

    def _connect(self, *arguments: Any) -> socket.socket:
        connected = socket.create_connection(*arguments)
        with self._lock:
            if self._over:
                connected.close()
                raise TimeoutError
            self._copies.append(connected.dup())
        return connected

    def _hang_up(self) -> None:
        with self._lock:
            self._over = True
        for copy in self._copies:
            with copy, contextlib.suppress(OSError):
                copy.shutdown(socket.SHUT_RDWR)


class Endpoint:
    def __init__(self, config: OutletConfig) -> None:
        self._timeout = config.timeout
        self.clock_ahead = timedelta()  # how far the receiver's clock is ahead of ours
        url = _parse_url(config)
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"streamanova/{__version__}",
        }
        if config.token_env:
            token = _from_environment(config, "token_env", config.token_env)
            self._headers["Authorization"] = f"Bearer {token}"
        elif url.username is not None:
            login = urllib.parse.unquote_to_bytes(f"{url.username}:{url.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        path = url.path
        if config.kind == "alertmanager":
            path = path.rstrip("/").removesuffix(_ALERTMANAGER_PATH) + _ALERTMANAGER_PATH
        self._url = url._replace(netloc=url.netloc.rpartition("@")[2], path=path).geturl()
        self._local = is_loopback(url.hostname or "")
        self.token_is_exposed = (
            url.scheme == "http" and not self._local and "Authorization" in self._headers
        )

    def now(self) -> datetime:
        """Return the time on the receiver's clock, as far as its replies have told."""
        return datetime.now(UTC) + self.clock_ahead

    def post(self, body: bytes) -> Failure | None:
        deadline = _Deadline(self._timeout)
        try:
            code, headers = deadline.run(lambda: self._request(body, deadline))
        except urllib.error.URLError as error:
            return Failure(self._describe(error.reason))
        except (OSError, ValueError, http.client.HTTPException) as error:
            return Failure(self._describe(error))
        if code >= http.HTTPStatus.MULTIPLE_CHOICES:
            return _status_failure(code, headers.get("Retry-After", ""))
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            ahead = parsedate_to_datetime(headers.get("Date", "")) - datetime.now(UTC)
            if abs(ahead - self.clock_ahead) > _CLOCKS_AGREE and abs(ahead) < _CLOCK_IS_BROKEN:
                self.clock_ahead = ahead
        return None

    def _request(self, body: bytes, deadline: _Deadline) -> tuple[int, Any]:
        """Return the reply's status and headers. Its body is never read."""
        proxies = urllib.request.ProxyHandler({} if self._local else None)
        opener = urllib.request.build_opener(proxies, _NoRedirects, deadline)
        try:
            request = urllib.request.Request(self._url, body, self._headers)
            reply = opener.open(request, timeout=self._timeout)
        except urllib.error.HTTPError as error:
            reply = error
        with reply:
            return reply.status, reply.headers

    def _describe(self, error: object) -> str:
        if isinstance(error, TimeoutError):
            return f"no reply within {self._timeout:g} s"
        if isinstance(error, ssl.SSLCertVerificationError):
            return "its TLS certificate is not trusted; SSL_CERT_FILE can name your authority"
        if isinstance(error, ssl.SSLError):
            return "the TLS handshake failed"
        if isinstance(error, OSError) and error.strerror:
            return error.strerror
        return f"the connection failed ({type(error).__name__})"


def _status_failure(code: int, retry_after: str) -> Failure:
    hint = "redirects are not followed: give the final address" if code < 400 else _HINTS.get(code)
    wait = int(retry_after) if re.fullmatch(r"[0-9]{1,9}", retry_after) else 0
    reason = f"HTTP {code}; {hint}" if hint else f"HTTP {code}"
    return Failure(reason, code in _ABOUT_THE_BODY, min(wait, _MOST_RETRY_AFTER))


def _from_environment(config: OutletConfig, key: str, variable: str) -> str:
    value = os.environ.get(variable, "").strip()
    # A token pasted in place of its variable's name would be quoted; names are upper case.
    name = variable if variable.isupper() or variable in os.environ else "that it names"
    place = f"outlet {config.name!r}: {key}: the environment variable {name}"
    if not value:
        raise ConfigError(f"{place} is not set, or is empty")
    if not re.fullmatch(r"[!-~]+", value):
        raise ConfigError(f"{place} holds a space, a line break or a character outside ASCII")
    return value


def _parse_url(config: OutletConfig) -> urllib.parse.SplitResult:
    text = config.url or _from_environment(config, "url_env", config.url_env or "")
    try:
        url = urllib.parse.urlsplit(text)
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and text.isascii():
            return url
    except ValueError:
        pass
    source = "url" if config.url else f"the environment variable {config.url_env}"
    raise ConfigError(f"outlet {config.name!r}: {source} is not an http:// or https:// address")
