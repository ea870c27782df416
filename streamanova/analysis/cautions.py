"""What an analysis must say of its input before its figures are believed."""

from collections.abc import Iterator

from streamanova.analysis.job import Findings
from streamanova.model.text import percent

# A leg that trades all day has most of its ticks outside a short session.
_MOST_OUTSIDE_SESSION = 0.9
_ADVICE = {
    "outside_session": "check --file-timezone against --session and --timezone",
    "not_positive": "if it is a spread, give --negative; else choose --price-column",
    "not_a_number": "choose another --price-column, or --bid-column and --ask-column",
    "one_sided": "--price-column reads one side, or the last price",
    "late": "give --sort if the rows are out of order",
    "outlier": "it may be several things under one name",
}


def mostly_dropped(findings: Findings) -> Iterator[str]:
    """A sentence for each symbol that lost most of its ticks, but not all."""
    for symbol, reasons in findings.dropped.items():
        received, outside = findings.received.get(symbol, 0), reasons.get("outside_session", 0)
        lost = min(sum(reasons.values()), received)
        most = 2 * (lost - outside) > received - outside or lost > _MOST_OUTSIDE_SESSION * received
        if most and symbol not in findings.missing:
            reason = max(reasons, key=reasons.__getitem__)
            yield (
                f"{percent(lost / received)} of the {received:,} ticks of {symbol} were dropped, "
                f"mostly as {reason.replace('_', ' ')}, so its hedges were largely unwatched"
                + (f": {_ADVICE[reason]}" if reason in _ADVICE else "")
            )
