"""Standard input, which may be a live stream of messages or a file that is being poured in."""

import contextlib
import queue
import re
import threading
import time
from collections.abc import Iterator
from typing import IO

from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.limits import MAX_LINE

_CHUNK_BYTES = 65_536
_GLANCE = 0.05  # seconds between looks at the stop event
_PATIENCE, _MOST_HEAD = 1.0, 64_000_000  # seconds and bytes, within which a file must end
_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\[\s*|[\w.|/-]+ )?\{")
_TEXT = re.compile(rb"\s*[A-Za-z][^\s,;]*(?: +|:\|:)-?[\d.]+(?:[ ;]-?[\d.]+)?\r?\n")


class Pipe:
    """A thread does the reading, so that nothing else ever waits on the writer."""

    def __init__(self, file: IO[bytes]) -> None:
        self._chunks: queue.Queue[bytes] = queue.Queue(16)
        self._head = bytearray()
        self._ended = False
        self._on_disk = file.seekable()
        # Unbuffered, since a daemon thread inside a buffer's lock aborts the interpreter's exit.
        raw = getattr(file, "raw", file)
        threading.Thread(target=self._read, args=(raw,), name="pipe", daemon=True).start()

    def is_stream(self) -> bool:
        """Whether these are a feed's messages, to pass on as they are. It waits for the first.

        JSON ticks that end at once, or that come from a file on a disk, are a file.
        """
        while not (self._ended or b"\n" in self._head or len(self._head) > MAX_LINE):
            self._head += self._next(None)
        if not _JSON.match(self._head):
            return bool(_TEXT.match(self._head))
        deadline = time.monotonic() + _PATIENCE
        while not self._ended and len(self._head) < _MOST_HEAD and time.monotonic() < deadline:
            self._head += self._next(_GLANCE)
        return not (self._ended or self._on_disk) or mentions_trade(bytes(self._head))

    def copy_to(self, file: IO[bytes]) -> None:
        file.write(self._head)
        while not self._ended:
            file.write(self._next(None))
        file.seek(0)

    def lines(self, stop: threading.Event) -> Iterator[bytes]:
        """Each line when it is whole. One over the limit is cut, and the receiver refuses it."""
        rest, self._head = bytes(self._head), bytearray()
        while not stop.is_set():
            *whole, rest = rest.split(b"\n")
            yield from filter(None, map(bytes.strip, [*whole, rest] if self._ended else whole))
            if self._ended:
                return
            rest = rest[: 2 * MAX_LINE] + self._next(_GLANCE)

    def _next(self, timeout: float | None) -> bytes:
        try:
            chunk = self._chunks.get(timeout=timeout)
        except queue.Empty:
            return b""
        self._ended = not chunk
        return chunk

    def _read(self, file: IO[bytes]) -> None:
        with contextlib.suppress(OSError, ValueError):
            while chunk := file.read(_CHUNK_BYTES):
                self._chunks.put(chunk)
        self._chunks.put(b"")
