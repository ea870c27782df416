"""An HTTP request that ends on time. A socket's own timeout starts again with every byte."""

import contextlib
import socket
import threading
import urllib.request
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Deadline(urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
    """A handler for one request's opener. `run` bounds all of it, from the name's look-up on."""

    def __init__(self, seconds: float) -> None:
        urllib.request.HTTPSHandler.__init__(self)
        self._seconds = seconds
        self._lock = threading.Lock()
        self._copies: list[socket.socket] = []  # TLS takes the original over
        self._over = False

    def run(self, request: Callable[[], T]) -> T:
        """The result of `request`, or a TimeoutError."""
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
