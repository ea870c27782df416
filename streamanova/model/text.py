"""Wording shared by errors, alerts and tables."""

import difflib
import math
from collections.abc import Iterable
from typing import Any


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def nearest(word: str, candidates: Iterable[str], likeness: float = 0.0) -> str | None:
    """The candidate most like `word`, ignoring case, if any has that `likeness` (0 to 1)."""
    by_lower = {candidate.lower(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=likeness)
    return by_lower[matches[0]] if matches else None


def listing(names: Iterable[str], most: int = 12) -> str:
    """`A, B and 3 more`, safe to print."""
    names = list(names)
    shown = ", ".join(printable(name) for name in names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def span(seconds: float) -> str:
    """A length of time as people say it: `45 s`, `12 min`, `3.5 h`."""
    for unit, size, until in ("s", 1, 120), ("min", 60, 7200), ("h", 3600, 172_800):
        if seconds < until:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 86_400:,.1f} days"


def amount(value: float) -> str:
    """A price move or a sum of money, to three figures or to the unit."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def percent(share: float) -> str:
    """A share, with enough digits that a small one does not read as zero."""
    if share == 0 or not math.isfinite(share):
        return f"{share:.0%}"
    return f"{100 * share:.0f}%" if abs(share) >= 0.1 else f"{100 * share:.2g}%"


def never_ticked(missing: list[str], arrived: list[str]) -> str:
    """Name the symbols that were wanted beside those that came, since a misspelling is likely."""
    text = f"no usable tick of {listing(missing)}; the symbols that did arrive: {listing(arrived)}"
    others = [name for name in arrived[:5000] if name != missing[0]]
    if len(others) > 3:
        hint = nearest(missing[0], others) or ""
        text += f" (the nearest to {printable(missing[0])} is {printable(hint)})"
    return text


def to_builtin(value: Any) -> Any:
    """Convert what JSON cannot encode, such as the numpy values in an alert's evidence."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def without_surrogates(value: Any) -> Any:
    """Replace bytes that are not UTF-8, which a file name or a command line may bring in."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, dict):
        return {without_surrogates(k): without_surrogates(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [without_surrogates(item) for item in value]
    return value


def units(quantity: float) -> str:
    """Format a position with all its digits, so that two that differ never read the same."""
    return f"{quantity:,.12g}"
