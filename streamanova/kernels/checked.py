"""Tables with bounds, for kernels that run as Python. An index outside one is an IndexError."""

import functools
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

_tables: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


def register(table: Any) -> int:
    _tables[id(table)] = table
    return id(table)


def _checking(value: Any) -> Any:
    wrapper = _WRAPPERS.get(type(value))
    return wrapper(value) if wrapper else value


class CheckedRow:
    def __init__(self, row: Any) -> None:
        self.__dict__["_row"] = row

    def __getattr__(self, name: str) -> Any:
        value = _checking(self._row[name])
        if type(value) in (CheckedRow, CheckedRun):  # a view, which need be made only once
            self.__dict__[name] = value
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = value


class CheckedRun:
    """Unlike numpy, it refuses a negative index."""

    def __init__(self, items: Any) -> None:
        self._items = items

    def __len__(self) -> int:
        return len(self._items)

    def _inside(self, index: int) -> int:
        if not 0 <= index < len(self._items):
            raise IndexError(f"a kernel used index {index} of {len(self._items)}")
        return index

    def __getitem__(self, index: int) -> Any:
        return _checking(self._items[self._inside(index)])

    def __setitem__(self, index: int, value: Any) -> None:
        self._items[self._inside(index)] = value


# Single precision is widened, or numpy would narrow whatever it is added to.
_WRAPPERS: dict[type, Any] = {np.void: CheckedRow, np.ndarray: CheckedRun, np.float32: np.float64}


def _table(address: int, dtype: Any) -> Any:
    if address not in _tables:
        raise IndexError(f"a kernel used address {address}, where there is no table")
    table = _tables[address]
    return table if table.dtype is dtype else table.view(dtype)


def rows_of(dtype: Any) -> Callable[[int, int], Any]:
    @functools.lru_cache(64)
    def fetch(address: int, index: int) -> tuple[Any, Any]:
        """The row, and its table, so that no other table can get its address meanwhile."""
        return CheckedRun(_table(address, dtype))[index], _tables[address]

    return lambda address, index: fetch(address, index)[0]


def runs_of(kind: str) -> Callable[[int, int, int], Any]:
    def run(address: int, start: int, count: int) -> CheckedRun:
        table = _table(address, np.dtype(kind))
        if not 0 <= start <= start + count <= len(table):
            raise IndexError(f"a kernel used {count} numbers from {start}, of {len(table)}")
        return CheckedRun(table[start : start + count])

    return run


def call_at(address: int, *arguments: Any) -> None:
    _tables[address](*arguments)


def clear(row: CheckedRow) -> None:
    copy_row(row, CheckedRow(np.zeros(1, row._row.dtype)[0]))


def swap_rows(one: CheckedRow, other: CheckedRow) -> None:
    spare = CheckedRow(np.zeros(1, one._row.dtype)[0])
    copy_row(spare, one)
    copy_row(one, other)
    copy_row(other, spare)


def copy_row(to: CheckedRow, source: CheckedRow) -> None:
    for name in to._row.dtype.names:
        to._row[name] = source._row[name]


class ScratchError(RuntimeError):
    """A kernel broke the rules of `scratch`."""


class _Claim:
    """One use of a scratch buffer: the cells that it has written, until the next use ends it."""

    def __init__(self, cells: dict[int, Any], size: int, writable: bool) -> None:
        self.cells, self.size, self.writable = cells, size, writable

    def __getitem__(self, index: int) -> Any:
        if index not in self.cells:
            raise ScratchError(f"a kernel read cell {index}, which is unwritten or claimed again")
        return self.cells[index]

    def __setitem__(self, index: int, value: float) -> None:
        if not self.writable:
            raise ScratchError("a kernel wrote to a buffer on which it has no claim")
        if not 0 <= index < self.size:
            raise IndexError(f"a kernel used index {index} of {self.size}")
        self.cells[index] = np.float64(value)


class Scratch(threading.local):
    """The scratch buffers, in which reading what another use has overwritten is an error."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._claims: dict[int, _Claim] = defaultdict(lambda: _Claim({}, size, False))
        self._kept: set[int] = set()

    def claim(self, book: Any, name: int) -> Any:
        self._claims[name].cells.clear()
        self._claims[name].writable = False
        self._kept.discard(name)
        self._claims[name] = _Claim({}, self._size, True)
        return self._claims[name]

    def read(self, book: Any, name: int) -> Any:
        return _Claim(self._claims[name].cells, self._size, False)

    def keep(self, book: Any, name: int) -> Any:
        self._kept.add(name)

    def kept(self, book: Any, name: int) -> Any:
        if name not in self._kept:
            raise ScratchError(f"buffer {name} was claimed again while its contents were needed")
        return self.read(book, name)
