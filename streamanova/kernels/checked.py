"""Tables with bounds, for kernels that run as Python. An index outside one is an IndexError."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

_tables: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


def register(table: Any) -> int:
    _tables[id(table)] = table
    return id(table)


def _checking(value: Any) -> Any:
    if isinstance(value, np.void):
        return CheckedRow(value)
    if isinstance(value, np.float32):  # or numpy would narrow whatever it is added to
        return np.float64(value)
    return CheckedRun(value) if isinstance(value, np.ndarray) else value


class CheckedRow:
    __slots__ = ("_row",)

    def __init__(self, row: Any) -> None:
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        return _checking(self._row[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._row[name] = value


class CheckedRun:
    """Unlike numpy, it refuses a negative index."""

    __slots__ = ("_items",)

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


def _table(address: int, dtype: Any) -> Any:
    if address not in _tables:
        raise IndexError(f"a kernel used address {address}, where there is no table")
    table = _tables[address]
    return table if table.dtype is dtype else table.view(dtype)


def rows_of(dtype: Any) -> Callable[[int, int], Any]:
    return lambda address, index: CheckedRun(_table(address, dtype))[index]


def runs_of(kind: str) -> Callable[[int, int, int], Any]:
    def run(address: int, start: int, count: int) -> CheckedRun:
        table = _table(address, np.dtype(kind))
        if not 0 <= start <= start + count <= len(table):
            raise IndexError(f"a kernel used {count} numbers from {start}, of {len(table)}")
        return CheckedRun(table[start : start + count])

    return run


def clear(row: CheckedRow) -> None:
    copy_row(row, CheckedRow(np.zeros(1, row._row.dtype)[0]))


def copy_row(to: CheckedRow, source: CheckedRow) -> None:
    for name in to._row.dtype.names:
        to._row[name] = source._row[name]
