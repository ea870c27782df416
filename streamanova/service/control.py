"""Asking a running service to stop or to reload, and what a reload changes."""

import contextlib
import dataclasses
import logging
import os
import select
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from streamanova.model.errors import StreamanovaError

if TYPE_CHECKING:  # signals are caught before anything slow is imported
    from streamanova.config.service import Config

log = logging.getLogger(__name__)

_BOOK = ("hedge", "defaults", "false_alerts", "account", "contracts", "currencies")


class Control:
    """Requests to stop or reload, from a signal or another thread.

    The loop polls `fileno()`, since a signal alone does not end a poll that is about to begin.
    """

    def __init__(self) -> None:
        self.stopping = False
        self._reload = self._owns_signals = False
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def stop(self) -> None:
        self.stopping = True
        self.wake()

    def reload(self) -> None:
        self._reload = True
        self.wake()

    def take_reload(self) -> bool:
        """Call when `fileno()` is ready. True if a reload has been asked for."""
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(4096)
        asked, self._reload = self._reload, False
        return asked

    @contextlib.contextmanager
    def from_signals(self, reloads: bool = True) -> Iterator[None]:
        """SIGINT and SIGTERM stop, and SIGHUP reloads or else stops. For the main thread only."""
        hang_up = self.reload if reloads else self.stop
        actions = {"SIGINT": self.stop, "SIGTERM": self.stop, "SIGHUP": hang_up}
        before = {
            getattr(signal, name): signal.signal(getattr(signal, name), lambda *_, a=action: a())
            for name, action in actions.items()
            if hasattr(signal, name)
        }
        wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._owns_signals = True
        try:
            yield
        finally:
            self._owns_signals = False
            signal.set_wakeup_fd(wakeup)
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def exiting_at_once(self) -> Iterator[None]:
        """Let a signal end the process. This is for start-up, which has nothing to save.

        It takes a thread, because Python runs no handler while the compiler is at work.
        """
        if not self._owns_signals:
            yield
            return
        over = threading.Event()

        def watch() -> None:
            heard = b""  # a signal arrives as its number
            while not (self.stopping or signal.SIGINT in heard or signal.SIGTERM in heard):
                if over.is_set():
                    return
                select.select([self._reader], [], [])
                heard = self._reader.recv(4096)
            log.info("stopped during start-up")
            os._exit(0)

        watcher = threading.Thread(target=watch, name="streamanova-signals")
        watcher.start()
        try:
            yield
        finally:
            over.set()
            self.wake()
            watcher.join()
            self.wake()  # for a reload that was asked for meanwhile

    def close(self) -> None:
        self._reader.close()
        self._writer.close()

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._writer.send(b"!")


def reload_config(
    old: "Config",
    load: Callable[[], "Config"],
    use: Callable[["Config"], None],
    note_refusal: Callable[[str | None], None],
) -> "Config":
    """Load a new book and `use` it, and return the configuration that is then in force.

    `use` must change nothing if it raises. Changes outside the book wait for the next start.
    `note_refusal` is told why the new one is refused, or None.
    """
    try:
        new = load()
        config = dataclasses.replace(old, **{name: getattr(new, name) for name in _BOOK})
        use(config)
    except StreamanovaError as error:
        log.error("kept the old configuration, as the new one is wrong: %s", error)
        note_refusal(str(error))
        return old
    note_refusal(None)
    names = (field.name for field in dataclasses.fields(config))
    if waiting := [name for name in names if getattr(config, name) != getattr(new, name)]:
        log.warning("changes to %s take effect at the next start", ", ".join(waiting))
    log.info("reloaded: %d hedges", len(config.hedge))
    return config
