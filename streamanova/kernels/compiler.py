"""How kernels are compiled, and how they reach their state.

Kernels pass records, which are plain pointers, and find a table by its address. Passing arrays
instead would count references on every call, which costs more than the arithmetic of a tick.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])
Record = Any  # one row of a structured array

NEVER = -(10**18)  # before every time, and far enough from the int64 limit to subtract
NAN = float("nan")


class _LinkOnlyLibrary(JITCodeLibrary):
    """Code that is only ever linked into its caller.

    numba would optimise and assemble each function with all that it calls, at every level of the
    call tree. For these kernels that takes many minutes, against seconds for doing it once.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # With no machine code there is no slot for Python objects, and kernels use none.
        return SimpleNamespace(set_env=lambda _name, _environment: None)


class _LinkOnlyCompiler(Compiler):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), "kernel")


_INNER = {
    "_nrt": False,
    "no_rewrites": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _LinkOnlyCompiler,
}


# Both state `forceinline`, because a function would otherwise inherit it from its caller.
def kernel(function: F) -> F:
    """A function for other kernels to call. Called from Python, it is the plain function."""
    return cast(F, register_jitable(forceinline=False, **_INNER)(function))


def hot(function: F) -> F:
    """A kernel on the path of every tick, which is folded into its caller."""
    return cast(F, register_jitable(forceinline=True, **_INNER)(function))


def compile_cached(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """Compile a function for Python to call, through the disk cache where there can be one."""
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(signature, cache=True, **options)(function)
    except (RuntimeError, OSError):  # nowhere to write
        compiled = numba.njit(signature, **options)(function)
    return cast(Callable[..., Any], compiled)


def source_digest(folder: Path = Path(__file__).parent) -> str:
    """Changes with any kernel. numba's own cache looks only at the outermost function's file."""
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


def record(**kinds: Any) -> np.dtype[Any]:
    """A structured dtype. A field is a type, or a pair of a type and a length."""
    spec = [
        (name, *kind) if isinstance(kind, tuple) else (name, kind) for name, kind in kinds.items()
    ]
    return np.dtype(spec, align=True)


def fields(kind: str, names: str) -> dict[str, str]:
    """Several fields of one type, for `record`."""
    return dict.fromkeys(names.split(), kind)


def rows_of(dtype: np.dtype[Any]) -> Callable[[int, int], Record]:
    """`row(address, index)` for a table of `dtype`. The caller keeps the index in range."""
    row_type = numba.from_dtype(dtype)

    def row(_context: Any, address: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            offset = builder.mul(values[1], context.get_constant(numba.int64, dtype.itemsize))
            pointer = builder.add(values[0], offset)
            return builder.inttoptr(pointer, context.get_value_type(row_type))

        return row_type(numba.int64, numba.int64), generate

    return cast(Callable[[int, int], Record], intrinsic(row))


@intrinsic
def _clear(_context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        size = context.get_constant(numba.int64, row.size)
        cgutils.memset(builder, values[0], size, 0)
        return context.get_dummy_value()

    return numba.void(row), generate


clear: Callable[[Record], None] = _clear  # sets every field of a record to zero


@intrinsic
def _prefetch(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer, word = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.inttoptr(values[0], pointer), word(0), word(3), word(1)])
        return _context.get_dummy_value()

    return numba.void(numba.int64), generate


prefetch: Callable[[int], None] = _prefetch  # starts to load an address into the cache


@kernel
def median(values: Any, count: int) -> float:
    """The median of the first `count` values, which it sorts in place."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return 0.5 * (values[(count - 1) // 2] + values[count // 2])


@hot
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
