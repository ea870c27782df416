"""How kernels reach their state.

Kernels pass rows, which are plain pointers, and find a table by its address. Passing arrays
instead would count references on every call, which costs more than the arithmetic of a tick.
`checked` has the same functions with bounds.
"""

import struct
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from streamanova.kernels import checked
from streamanova.kernels.compiler import CHECKED

Row = Any  # of a structured array
Floats = Any  # a run of numbers, which can be indexed from 0


def record(**kinds: Any) -> np.dtype[Any]:
    """A structured dtype. A field is a type, or a pair of a type and a length."""
    spec = [
        (name, *kind) if isinstance(kind, tuple) else (name, kind) for name, kind in kinds.items()
    ]
    return np.dtype(spec, align=True)


def fields(kind: str, names: str) -> dict[str, str]:
    """Several fields of one type, for `record`."""
    return dict.fromkeys(names.split(), kind)


def packer(dtype: np.dtype[Any]) -> struct.Struct:
    """Reads or writes all of a record's numbers, in order, many times faster than numpy does."""

    def layout(dtype: np.dtype[Any]) -> str:
        if dtype.fields is None:
            return str(dtype.char)
        return "".join(layout(field[0]) for field in dtype.fields.values())

    packed = struct.Struct(layout(dtype))
    assert packed.size == dtype.itemsize
    return packed


def offset_of(dtype: np.dtype[Any], field: str) -> int:
    assert dtype.fields
    return dtype.fields[field][1]


def address(table: np.ndarray[Any, Any]) -> int:
    """Where kernels find `table`, for as long as the caller keeps it."""
    return checked.register(table) if CHECKED else int(table.ctypes.data)


def _pointing(result: Any, itemsize: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], context.get_constant(numba.int64, itemsize))
        return builder.inttoptr(builder.add(values[0], offset), context.get_value_type(result))

    return generate


def rows_of(dtype: np.dtype[Any]) -> Callable[[int, int], Row]:
    """`row(address, index)` for a table of `dtype`."""
    row_type = numba.from_dtype(dtype)

    def row(_context: Any, address: Any, index: Any) -> Any:
        return row_type(numba.int64, numba.int64), _pointing(row_type, dtype.itemsize)

    return checked.rows_of(dtype) if CHECKED else intrinsic(row)


def runs_of(kind: str) -> Callable[[int, int, int], Any]:
    """`run(address, start, count)` for a table of numbers, read and counted as `kind`."""
    pointer, size = numba.types.CPointer(numba.from_dtype(np.dtype(kind))), np.dtype(kind).itemsize

    def run(_context: Any, address: Any, start: Any, count: Any) -> Any:
        return pointer(numba.int64, numba.int64, numba.int64), _pointing(pointer, size)

    return checked.runs_of(kind) if CHECKED else intrinsic(run)


def _clear(_context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        size = context.get_constant(numba.int64, row.size)
        cgutils.memset(builder, values[0], size, 0)
        return context.get_dummy_value()

    return numba.void(row), generate


def _copy_row(_context: Any, to: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        size = context.get_constant(numba.int64, to.size)
        cgutils.raw_memcpy(builder, values[0], values[1], size, 1)
        return context.get_dummy_value()

    return (numba.void(to, source), generate) if to == source else None


def _swap_rows(_context: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        size = context.get_constant(numba.int64, one.size)
        spare = cgutils.alloca_once(builder, values[0].type.pointee)
        for to, source in (spare, values[0]), (values[0], values[1]), (values[1], spare):
            cgutils.raw_memcpy(builder, to, source, size, 1)
        return context.get_dummy_value()

    return (numba.void(one, other), generate) if one == other else None


def _prefetch(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer, word = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.inttoptr(values[0], pointer), word(0), word(3), word(1)])
        return _context.get_dummy_value()

    return numba.void(numba.int64), generate


def _call_at(_context: Any, address: Any, book: Any, command: Any, a: Any, b: Any, x: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return _context.get_dummy_value()

    return numba.void(*[numba.int64] * 5, numba.float64), generate


# Call what `compile_callback` has compiled, with four integers and a float.
call_at: Callable[..., None] = checked.call_at if CHECKED else intrinsic(_call_at)
floats, singles, integers = runs_of("f8"), runs_of("f4"), runs_of("i8")
# Set every field to zero; copy one row over another; swap two; start to load an address.
clear: Callable[[Row], None] = checked.clear if CHECKED else intrinsic(_clear)
copy_row: Callable[[Row, Row], None] = checked.copy_row if CHECKED else intrinsic(_copy_row)
swap_rows: Callable[[Row, Row], None] = checked.swap_rows if CHECKED else intrinsic(_swap_rows)
prefetch: Callable[[int], Any] = int if CHECKED else intrinsic(_prefetch)
