"""Lets a command run under `ulimit -v`, or say that the limit is what stopped it."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

from streamanova.model.errors import StreamanovaError

# The libraries' code alone maps most of this, and below it they may abort as they load.
_LEAST_BYTES = 1 << 30
_M_ARENA_MAX = -8
# How Python, threads, Arrow and the loader say that there is no room.
_NO_ROOM = (MemoryError, SystemError, ImportError, RuntimeError, OSError)


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    """Enter it before numpy and Arrow are imported."""
    limit = _address_limit()
    if limit is None:
        try:
            yield
        except MemoryError:
            raise StreamanovaError("there is not enough memory") from None
        return
    advice = f"ulimit -v allows {limit / 2**30:.1f} GB of address space: raise it"
    if limit < _LEAST_BYTES:
        raise StreamanovaError(f"{advice} to at least {_LEAST_BYTES / 2**30:g} GB")
    # Each of these reserves far more than it uses: a gigabyte for Arrow's allocator alone.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    try:
        yield
    except BrokenPipeError:
        raise
    except _NO_ROOM as error:
        raise StreamanovaError(f"probably out of memory ({error!r}), since {advice}") from None


def _address_limit() -> int | None:
    try:
        import resource
    except ImportError:  # Windows
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit
