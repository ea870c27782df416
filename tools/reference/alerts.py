"""Every kind of alert, from the registry."""

from collections.abc import Iterator
from types import SimpleNamespace

from streamanova.model.figures import Candidate
from streamanova.model.kinds import KINDS, Case, positions
from streamanova.model.kinds.registry import AlertText, Kind
from streamanova.model.messages import Estimate
from streamanova.model.trades import BadFill, Position
from tools.reference.text import code, sentence, table

# An example of each kind that has evidence, and no `wording` to ask for it.
_SAID: dict[str, AlertText] = {
    "position_mismatch": positions.position_mismatch(Position("", "", 0, 1), 2),
    "unwatched_position": positions.unwatched_position("", "", 1, True),
    "bad_fill": positions.bad_fill(BadFill("", 0, "")),
    "sums_restarted": positions.sums_restarted("", [], True),
}


def paragraphs() -> Iterator[str]:
    yield "# Alerts"
    yield (
        "[The desk guide](../desk-guide.md#when-an-alert-fires) says more on what to do, and\n"
        "[the method](../method.md) has the rules. `evidence` has the figures when it fired."
    )
    yield "## Of a hedge"
    yield (
        "The setting `severity` changes a kind's severity, or switches it `off`. By default\n"
        "`imperfect_hedge` is `info` without a `tolerance`, and `loss_limit` is a `warning`\n"
        "without a `delta` or an `account`. Those marked † are `info` while the position is flat."
    )
    heads = ["Kind", "Severity", "Meaning", "What to do", "`evidence`"]
    own = [[*_row(kind), code(_evidence(kind))] for kind in KINDS.values() if kind.of_a_hedge]
    yield table(heads, own)
    yield (
        "In `evidence`, `gaps` is how many a `gap` adds up, the `symbol` of a `jump` is the leg\n"
        "that moved, and the `seconds` of `wrong_clock` are below 0 if its stamps are behind."
    )
    yield "## Of the service"
    yield "Their `hedge` is empty. See [operation](../operation.md#faults)."
    yield table(heads[:-1], [_row(kind) for kind in KINDS.values() if not kind.of_a_hedge])


def _row(kind: Kind) -> list[str]:
    severity = kind.severity + (" †" if kind.needs_position else "")
    return [code([kind.name]), severity, kind.meaning, sentence(kind.advice)]


def _evidence(kind: Kind) -> list[str]:
    """The keys that it gives for a hedge that has a position and a candidate."""
    if kind.wording is None:
        return list(_SAID.get(kind.name, ("", {}))[1])
    ratios = dict.fromkeys(["ratios", "ratios_low", "ratios_high"], {"S": 1.0})  # noqa: RUF024
    estimate = Estimate("", None, "ok", candidates=(Candidate("C", 0.5, 0.1),), **ratios)
    numbers = SimpleNamespace(**dict.fromkeys(kind.evidence, 1.0))
    return list(kind.wording(Case("T", estimate, numbers, ["S"], "", 1.0, 0.1))[1])
