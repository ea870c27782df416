"""Sorts a file of any size by time, through sorted runs on disk."""

import functools
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamanova.files.ordering.clocks import Clocked, direction
from streamanova.files.ordering.merge import merge
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks, concatenate

RUN_ROWS = 1 << 20
_ROW = np.dtype([("symbol", np.int32), ("time", np.int64), ("bid", float), ("ask", float)])
_LEAST_ROWS = 2048


def in_time_order(
    batches: Iterator[Ticks], scratch: Callable[[], str], batch_rows: int
) -> Iterator[Ticks]:
    """Ticks of one time keep their order, or have it reversed if the file is newest first."""
    runs: list[tuple[int, int]] = []  # first row and length
    names: Sequence[str] = ()
    forward = rows = 0
    try:
        descriptor, path = tempfile.mkstemp(dir=scratch())
        with open(descriptor, "wb") as file:
            for ticks in _runs(batches):
                forward += direction(ticks.time)
                order = np.argsort(ticks.time, kind="stable")
                packed = np.empty(len(ticks), _ROW)
                for name in _ROW.names or ():
                    packed[name] = getattr(ticks, name)[order]
                file.write(packed.data)
                runs.append((rows, len(ticks)))
                names, rows = ticks.names, rows + len(ticks)
                del ticks, order, packed  # other files are sorted while this one waits its turn
        if forward < 0:
            runs.reverse()
            for first, length in runs:
                _reverse_ties(path, first, length)
        size = max(batch_rows // max(len(runs), 1), _LEAST_ROWS)
        # With one start for all, ties go by the order of the runs.
        yield from merge((-1, functools.partial(_read, path, names, *run, size)) for run in runs)
        os.remove(path)
    except OSError as error:
        raise InputError(
            f"sorting by time needs {_ROW.itemsize} bytes a tick in {tempfile.gettempdir()}: "
            f"{error.strerror}. Set TMPDIR to another folder"
        ) from None


def _runs(batches: Iterator[Ticks]) -> Iterator[Ticks]:
    held: list[Ticks] = []
    rows = 0
    for ticks in batches:
        held.append(ticks)
        rows += len(ticks)
        if rows >= RUN_ROWS:
            yield concatenate(held)
            held, rows = [], 0
    if rows:
        yield concatenate(held)


def _reverse_ties(path: str, first: int, length: int) -> None:
    with open(path, "r+b") as file:
        backwards = np.fromfile(file, _ROW, length, offset=first * _ROW.itemsize)[::-1]
        file.seek(first * _ROW.itemsize)
        file.write(backwards[np.argsort(backwards["time"], kind="stable")].data)


def _read(path: str, names: Sequence[str], first: int, length: int, size: int) -> Iterator[Clocked]:
    for start in range(0, length, size):
        offset = (first + start) * _ROW.itemsize
        rows = np.fromfile(path, _ROW, min(size, length - start), offset=offset)
        ticks = Ticks(names, *(rows[name].copy() for name in _ROW.names or ()))
        yield ticks, ticks.time
