"""How kernels are compiled.

With `NUMBA_DISABLE_JIT=1` they are not: they run as Python, and every table checks its bounds.
"""

import contextlib
import hashlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

CHECKED = bool(numba.config.DISABLE_JIT)
_KERNELS_A_DOT = 10
_KNOWN_NUMBAS = ((0, 68), (0, 69))  # the releases whose compiler `linking` extends


def options_for(numba_release: tuple[int, int]) -> list[dict[str, Any]]:
    """Those of a kernel, of a hot one, and of an entry point.

    On a numba that we do not know, they are plain `njit`: as right, but slow to compile.
    """
    plain = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if numba_release not in _KNOWN_NUMBAS:
        # Both state `forceinline`, because a function would otherwise inherit it from its caller.
        return [plain | {"forceinline": False}, plain | {"forceinline": True}, plain]
    from streamanova.kernels import linking

    part = plain | {"_nrt": False, "no_rewrites": True}
    return [
        part | {"pipeline_class": linking.PartCompiler},
        part | {"pipeline_class": linking.InlinedPartCompiler},
        plain | {"pipeline_class": linking.WholeCompiler},
    ]


_KERNEL, _HOT, _ENTRY = options_for(numba.version_info.short)


def kernel(function: F) -> F:
    """A function for other kernels to call. Called from Python, it is the plain function."""
    return cast(F, register_jitable(**_KERNEL)(function))


def hot(function: F) -> F:
    """A kernel on the path of every tick, which is folded into its caller."""
    return cast(F, register_jitable(**_HOT)(function))


def compile_cached(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """Compile a function for Python to call, through the disk cache where there can be one."""
    if CHECKED:
        return np.errstate(all="ignore")(function)
    try:
        compiled = numba.njit(signature, cache=True, nogil=True, **_ENTRY)(function)
    except (RuntimeError, OSError):  # nowhere to write
        compiled = numba.njit(signature, nogil=True, **_ENTRY)(function)
    return cast(Callable[..., Any], compiled)


class _Progress(event.Listener):
    """Says why the first start is slow and, on a terminal, that it is getting on."""

    def __init__(self) -> None:
        self.kernels = 0

    def on_start(self, _event: Any) -> None:
        if self.kernels == 0:
            log.warning("compiling the kernels, which takes about half a minute and is done once")
        self.kernels += 1
        if self.kernels % _KERNELS_A_DOT == 0 and _on_a_terminal():
            print(end=".", file=sys.stderr, flush=True)

    def on_end(self, _event: Any) -> None:
        pass


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    progress = _Progress()
    with event.install_listener("numba:compile", progress):
        yield
    if progress.kernels and _on_a_terminal():
        print(file=sys.stderr)


def without_dispatch(compiled: Any) -> Callable[..., Any]:
    """The code of `compile_cached`, less the choice among one signature on every call."""
    return compiled if CHECKED else compiled.overloads[compiled.signatures[0]].entry_point


def source_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Changes with any kernel, and with the model that shapes their records.

    numba's own cache looks only at the outermost function's file.
    """
    paths = (path for name in ("kernels", "model") for path in (package / name).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()
