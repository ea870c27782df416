"""The test behind `imperfect_hedge` and `delta_off`: a bet that a sound hedge cannot win.

Wealth grows only while the scores have a positive mean. So the chance that a sound hedge ever
takes it to 1/level in a session is at most that level, however often one looks.
"""

import math

from streamanova.kernels.arithmetic import clip
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, clear, record

RECENT_BLOCKS = 64
_FIRST_WEALTH = 0.8
_TRICKLE = 0.05 / 86_400  # a second: fresh stakes, so that good hours hide no late break
_STAKE, _MOST_LOST, _MOST_WON = 2 / 3, 1 / 3, 4.0
_MOST_WEALTH = 1e100
_RECOVERY_Z, _RECOVERY_CAP = -0.5, 4.0

BET = record(
    wealth="f8",
    most_wealth="f8",
    count="i8",
    age="i8",  # blocks since its alert fired
    streak="i8",  # of large scores in a row
    recent=("f4", RECENT_BLOCKS),
)


@kernel
def start_bet(bet: Row) -> None:
    clear(bet)
    bet.wealth = bet.most_wealth = _FIRST_WEALTH


@kernel
def place_bet(bet: Row, score: float, seconds: float, blind: bool) -> None:
    factor = clip(1 + _STAKE * score, _MOST_LOST, 1.0 if blind else _MOST_WON)
    bet.wealth = min((bet.wealth + _TRICKLE * seconds) * factor, _MOST_WEALTH)
    bet.most_wealth = max(bet.most_wealth, bet.wealth)
    bet.recent[bet.count % RECENT_BLOCKS] = clip(score, -_RECOVERY_CAP, _RECOVERY_CAP)
    bet.count += 1
    bet.age += 1
    bet.streak = bet.streak + 1 if score > 1 else 0


@kernel
def is_won(bet: Row, level: float) -> bool:
    return bet.wealth * level >= 1


@kernel
def has_turned(bet: Row) -> bool:
    """Whether a firing alert may recover. Doing so at the first dip would make it flap."""
    if bet.age <= RECENT_BLOCKS:
        return False
    total = squares = 0.0
    for i in range(RECENT_BLOCKS):
        score = float(bet.recent[i])
        total, squares = total + score, squares + score * score
    return total < _RECOVERY_Z * math.sqrt(squares)
