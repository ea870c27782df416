"""The monitor over arrays, files and journals, and what it found."""

from typing import Any


def __getattr__(name: str) -> Any:
    """Import `analyze` on first use, so that importing `frames` does not load numba."""
    if name not in ("analyze", "finish", "without_cold_sessions"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamanova.analysis import arrays

    return getattr(arrays, name)
