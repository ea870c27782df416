"""Asking a running service to stop or to reload, from a signal or another thread."""

import contextlib
import signal
import socket
from collections.abc import Iterator


class Control:
    """Poll `fileno()`: a signal alone does not end a ZeroMQ poll that is about to begin."""

    def __init__(self) -> None:
        self.stopping = False
        self._reload = False
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def stop(self) -> None:
        self.stopping = True
        self._wake()

    def reload(self) -> None:
        self._reload = True
        self._wake()

    def take_reload(self) -> bool:
        """Call when `fileno()` is ready. True if a reload has been asked for."""
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(4096)
        asked, self._reload = self._reload, False
        return asked

    @contextlib.contextmanager
    def from_signals(self) -> Iterator[None]:
        """SIGINT and SIGTERM stop, and SIGHUP reloads. For the main thread only."""
        actions = {"SIGINT": self.stop, "SIGTERM": self.stop, "SIGHUP": self.reload}
        before = {
            getattr(signal, name): signal.signal(getattr(signal, name), lambda *_, a=action: a())
            for name, action in actions.items()
            if hasattr(signal, name)
        }
        wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(wakeup)
            for number, handler in before.items():
                signal.signal(number, handler)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):
            self._writer.send(b"!")
