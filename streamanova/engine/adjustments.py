"""Which declared roll, split or dividend each leg of a hedge is to apply next."""

from bisect import bisect_right
from collections.abc import Sequence

from streamanova.config.adjustments import Step, steps_of
from streamanova.config.sessions import zone_of
from streamanova.config.settings import Settings
from streamanova.engine.tables import Table, Tables
from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.state import DELTA_LEG, RATE

_NO_ADJUSTMENT = Step(FAR, 1.0, 0.0)


def adjusted_until(legs: Table) -> list[int]:
    """For each leg, a time up to which its last price already reflects all adjustments."""
    priced = legs["time"].clip(max=legs["next_adjustment"]["time"] - 1)
    return priced.clip(min=legs["adjusted_until"]).tolist()


def plan_adjustments(
    tables: Tables, index: int, leg_symbols: Sequence[str], settings: Settings
) -> None:
    """Give each leg of a hedge its next adjustment. One declared too late is passed over."""
    row = tables["hedges"][index]
    first, count = row["rules"]["first_leg"], row["rules"]["legs"]
    legs, symbols = tables["legs"][first : first + count], leg_symbols[first : first + count]
    zone, roles = zone_of(settings), legs["rules"]["role"].tolist()
    for offset, since in enumerate(adjusted_until(legs)):
        steps = steps_of(settings.adjustments, symbols[offset], zone)
        later = steps[bisect_right(steps, since, key=lambda step: step.time) :]
        is_due = later and roles[offset] not in (DELTA_LEG, RATE)
        legs["next_adjustment"][offset] = later[0] if is_due else _NO_ADJUSTMENT
    row["next_adjustment"] = legs["next_adjustment"]["time"][: row["rules"]["price_legs"]].min()
    row["fast_until"] = min(row["fast_until"], row["next_adjustment"] - 1)
