"""Files of ticks, read to the end before any is sent.

A tick that has been published cannot be taken back, and only the end of a file shows that it was
in time order and had no bad row. The ticks wait in a temporary file, so memory stays flat.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks

_ROW = np.dtype([("symbol", "i4"), ("time", "i8"), ("bid", "f8"), ("ask", "f8")])
_BATCH = 50_000


class Spool:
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
