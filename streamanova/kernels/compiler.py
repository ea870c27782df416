"""How kernels are compiled.

With `NUMBA_DISABLE_JIT=1` they are not: they run as Python, and every table checks its bounds.
"""

import contextlib
import functools
import hashlib
import importlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from streamanova.kernels import checked
from streamanova.model.errors import ConfigError
from streamanova.model.garbage import no_collection

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

CHECKED = bool(numba.config.DISABLE_JIT)
_KERNELS_A_DOT = 10
TESTED_NUMBA = (0, 68)  # `linking` extends this release's compiler; pyproject.toml has the same cap

if numba.version_info.short != TESTED_NUMBA:
    raise ConfigError(
        f"streamanova cannot compile its kernels with numba {numba.__version__}: "
        f"install 'numba=={TESTED_NUMBA[0]}.{TESTED_NUMBA[1]}.*'"
    )

from streamanova.kernels import linking  # noqa: E402  (it may not import on another numba)

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_PART = _OPTIONS | {"_nrt": False, "no_rewrites": True}
_ENTRY = _OPTIONS | {"nogil": True, "pipeline_class": linking.WholeCompiler}


def kernel(function: F) -> F:
    """A function for other kernels to call. Called from Python, it is the plain function."""
    return cast(F, register_jitable(**_PART, pipeline_class=linking.PartCompiler)(function))


def hot(function: F) -> F:
    """A kernel on the path of every tick, which is folded into its caller."""
    return cast(F, register_jitable(**_PART, pipeline_class=linking.InlinedPartCompiler)(function))


@no_collection()
def compile_cached(
    function: Callable[..., Any], signature: str, is_callback: bool = False
) -> Callable[..., Any]:
    """Compile a function for Python to call, through the disk cache where there can be one."""
    if CHECKED:
        return np.errstate(all="ignore")(function)
    options = _ENTRY | {"no_cfunc_wrapper": not is_callback}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # numba's own stamp covers only this function's file, and would miss a change in a callee.
        compiled._cache._cache_file._source_stamp = source_digest()
        compiled.compile(signature)
        compiled.disable_compile()
    except (RuntimeError, OSError):  # nowhere to write
        compiled = numba.njit(signature, **options)(function)
    return cast(Callable[..., Any], compiled)


_callbacks: list[Any] = []  # kept, since kernels hold their addresses


def compile_callback(function: Callable[..., Any], signature: str) -> int:
    """Compile a function apart from the kernels that call it, and return its address."""
    compiled: Any = compile_cached(function, signature, is_callback=True)
    _callbacks.append(compiled)
    if CHECKED:
        return checked.register(compiled)
    (result,) = compiled.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


class _Progress(event.Listener):
    """Says why the first start is slow and, on a terminal, that it is getting on."""

    def __init__(self, what: str) -> None:
        self.kernels, self._what = 0, what

    def on_start(self, _event: Any) -> None:
        if self.kernels == 0:
            log.warning("compiling %s and is done once", self._what)
        self.kernels += 1
        if self.kernels % _KERNELS_A_DOT == 0 and _on_a_terminal():
            print(end=".", file=sys.stderr, flush=True)

    def on_end(self, _event: Any) -> None:
        pass


def _on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextlib.contextmanager
def showing_progress(what: str = "the kernels, which takes up to a minute") -> Iterator[None]:
    progress = _Progress(what)
    with event.install_listener("numba:compile", progress):
        yield
    if progress.kernels and _on_a_terminal():
        print(file=sys.stderr)


def without_dispatch(compiled: Any) -> Callable[..., Any]:
    """The machine code of a compiled function, called without numba's check of argument types."""
    return compiled if CHECKED else compiled.overloads[compiled.signatures[0]].entry_point


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.dtype)


@functools.cache
def source_digest() -> str:
    """A hash of the kernels' sources, and of the constants and record types in their modules.

    Those include all that they take from the model, so its other changes recompile nothing.
    """
    digest, folder = hashlib.sha256(), Path(__file__).parent
    for path in sorted(folder.rglob("*.py")):
        parts = path.relative_to(folder.parents[1]).with_suffix("").parts
        module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
        constants = [
            (name, value)
            for name, value in vars(module).items()
            if not name.startswith("__") and _is_constant(value)
        ]
        digest.update(path.read_bytes() + repr(constants).encode())
    return digest.hexdigest()
