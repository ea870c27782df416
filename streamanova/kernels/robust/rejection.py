"""The test behind `imperfect_hedge` and `delta_off`, from firing to recovered."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, record
from streamanova.kernels.robust.bounds import WARM_UP_BLOCKS, add_capped, level_to_pass

RECENT_BLOCKS = 32
FIRING_Z, RECOVERY_Z = 3.5, -0.5
LEAST_RECENT_TOLERANCE = 1e-3
STAYS, FIRES, RECOVERS = range(3)

REJECTION = record(
    p_value="f8",
    age="i8",  # blocks since it fired
    firing="?",
    session_rule_spent="?",
    scores=("f8", RECENT_BLOCKS),
    totals=("f8", RECENT_BLOCKS),
)


@kernel
def recent_z(test: Row, tolerance: float) -> float:
    excess = squares = 0.0
    for i in range(RECENT_BLOCKS):
        term = test.scores[i] - tolerance * test.totals[i]
        excess += term
        squares += term * term
    return excess / math.sqrt(squares) if squares > 0 else 0.0


@kernel
def add_score(test: Row, capped: Row, score: float, block_total: float) -> None:
    slot = capped.count % RECENT_BLOCKS
    test.scores[slot], test.totals[slot] = score, block_total
    add_capped(capped, score)


@kernel
def judge(test: Row, capped: Row, total: float, tolerance: float, level: float) -> int:
    """Fire on the session so far or, so that good hours hide no late break, on recent blocks."""
    if capped.count < WARM_UP_BLOCKS:
        return STAYS
    p_value = level_to_pass(capped, tolerance * total)
    test.p_value = p_value if capped.count == WARM_UP_BLOCKS else min(test.p_value, p_value)
    first_passage = p_value < level and not test.session_rule_spent
    test.session_rule_spent |= first_passage
    if test.firing:
        test.age += 1
        # Recovering as soon as a statistic dips would make a marginal hedge flap.
        if test.age >= RECENT_BLOCKS and recent_z(test, tolerance) < RECOVERY_Z:
            test.firing = False
            return RECOVERS
    elif first_passage or (
        capped.count >= RECENT_BLOCKS
        and recent_z(test, max(tolerance, LEAST_RECENT_TOLERANCE)) > FIRING_Z
    ):
        test.firing, test.age = True, 0
        return FIRES
    return STAYS
