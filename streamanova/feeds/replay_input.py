"""What `streamanova feed` reads from: standard input, and a temporary file of ticks."""

import contextlib
import queue
import re
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.limits import MAX_LINE
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks

_CHUNK_BYTES = 65_536
_POLL_SECONDS = 0.05  # between checks of the stop event
_PATIENCE, _MOST_HEAD = 1.0, 64_000_000  # seconds and bytes, within which a file must end
_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\[\s*|[\w.|/-]+ )?\{")
_TEXT = re.compile(rb"\s*[A-Za-z][^\s,;]*(?: +|:\|:)-?[\d.]+(?:[ ;]-?[\d.]+)?\r?\n")
_ROW = np.dtype([("symbol", "i4"), ("time", "i8"), ("bid", "f8"), ("ask", "f8")])
_BATCH = 50_000


class Pipe:
    """Standard input, a live stream or a file. A thread reads it, so nothing blocks."""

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
            self._head += self._next(_POLL_SECONDS)
        return not (self._ended or self._on_disk) or mentions_trade(bytes(self._head))

    def copy_to(self, file: IO[bytes]) -> None:
        file.write(self._head)
        while not self._ended:
            file.write(self._next(None))
        file.seek(0)

    def lines(self, stop: threading.Event) -> Iterator[bytes]:
        """Yield each whole line. One over the limit is cut, and the receiver refuses it."""
        rest, self._head = bytes(self._head), bytearray()
        while not stop.is_set():
            *whole, rest = rest.split(b"\n")
            yield from filter(None, map(bytes.strip, [*whole, rest] if self._ended else whole))
            if self._ended:
                return
            rest = rest[: 2 * MAX_LINE] + self._next(_POLL_SECONDS)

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


class Spool:
    """Holds ticks in a temporary file, so that memory stays flat while input is read to its end.

    Only the end of a file shows that it is in order and has no bad row, and a tick that has been
    published cannot be taken back.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.names: Sequence[str] = ()
        self.count = 0

    def fill(self, batches: Iterable[Ticks]) -> None:
        """Replace the contents with `batches`, which share one `names` list."""
        self._file.seek(0)
        self._file.truncate()
        self.count = 0
        for ticks in batches:
            rows = np.empty(len(ticks), _ROW)
            for column in _ROW.names or ():
                rows[column] = getattr(ticks, column)
            try:
                self._file.write(rows.tobytes())
                self._file.flush()
            except OSError as error:
                raise StorageError(
                    f"cannot keep the ticks in a temporary file: {error.strerror}; "
                    "set TMPDIR to a folder with room"
                ) from None
            self.names, self.count = ticks.names, self.count + len(ticks)

    def __iter__(self) -> Iterator[Ticks]:
        self._file.seek(0)
        while data := self._file.read(_BATCH * _ROW.itemsize):
            rows = np.frombuffer(data, _ROW)
            yield Ticks(self.names, *(rows[column].copy() for column in _ROW.names or ()))
