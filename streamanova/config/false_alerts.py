"""How many alerts a book of sound hedges may raise by chance, and the levels that limit them."""

from collections.abc import Sequence
from decimal import ROUND_DOWN, Context, Decimal

from streamanova.config import options as o
from streamanova.config.hedge import Hedge
from streamanova.config.settings import MOST_CONFIDENCE, Settings
from streamanova.model.errors import ConfigError

read_false_alerts = o.number(0, 1e6, ends="(]")
_TWO_DIGITS = Context(prec=2, rounding=ROUND_DOWN)


def by_chance(hedges: Sequence[Hedge]) -> float:
    """The most alerts to expect in a session if every hedge is sound, however they correlate."""
    resolved = ((hedge, hedge.resolve()) for hedge in hedges)
    return sum(_count_tests(hedge, own) * (1 - own.confidence) for hedge, own in resolved)


def tightened(hedges: Sequence[Hedge], false_alerts: float | None) -> tuple[Hedge, ...]:
    """Raise each hedge's `confidence` until the book expects at most `false_alerts` a session."""
    if false_alerts is None:
        return tuple(hedges)
    allowed = o.checked("false_alerts", false_alerts, read_false_alerts)
    resolved = [(hedge, hedge.resolve()) for hedge in hedges]
    tests = max(sum(_count_tests(hedge, own) for hedge, own in resolved), 1)
    confidence = float(1 - _TWO_DIGITS.divide(Decimal(repr(allowed)), tests))
    if confidence > MOST_CONFIDENCE:
        raise ConfigError(
            f"false_alerts = {allowed:g} is too few: this book's {tests:,} tests need at least "
            f"{tests * (1 - MOST_CONFIDENCE):.6g}"
        )
    return tuple(
        hedge.with_overrides({"confidence": confidence}) if own.confidence < confidence else hedge
        for hedge, own in resolved
    )


def _count_tests(hedge: Hedge, settings: Settings) -> int:
    """How many of its alerts fire at the level that `confidence` sets."""
    kinds = ["imperfect_hedge"]
    if hedge.is_held:
        kinds.append("delta_off")
    if settings.budget is not None:
        kinds.append("over_budget")
    return sum(settings.severity_of(kind) != "off" for kind in kinds)
