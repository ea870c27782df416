"""Telling each leg of the next roll, split or dividend that is declared for its symbol."""

from bisect import bisect_right
from collections.abc import Sequence

from streamanova.config.adjustments import Step, steps_of
from streamanova.config.sessions import zone_of
from streamanova.config.settings import Settings
from streamanova.engine.wiring import Table
from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.state import DELTA_LEG

_NONE = Step(FAR, 1.0, 0.0)


def terms_of(legs: Table) -> list[int]:
    """For each leg, a time up to which its last price already reflects all adjustments."""
    priced = legs["time"].clip(max=legs["next_adjustment"]["time"] - 1)
    return priced.clip(min=legs["adjusted_until"]).tolist()


def plan_adjustments(row: Table, legs: Table, symbols: Sequence[str], settings: Settings) -> None:
    """For one hedge's row and legs. One that is declared after its step has come is passed over."""
    zone, roles = zone_of(settings), legs["rules"]["role"].tolist()
    for position, since in enumerate(terms_of(legs)):
        steps = steps_of(settings.adjustments, symbols[position], zone)
        later = steps[bisect_right(steps, since, key=lambda step: step.time) :]
        is_due = later and roles[position] != DELTA_LEG
        legs["next_adjustment"][position] = later[0] if is_due else _NONE
    row["next_adjustment"] = legs["next_adjustment"]["time"][: row["rules"]["price_legs"]].min()
    row["plain_until"] = min(row["plain_until"], row["next_adjustment"] - 1)
