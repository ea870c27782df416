"""A hedge's health: the kernels' witnesses, with what only Python knows, and their words."""

import functools
from collections.abc import Sequence

import numpy as np

from streamanova.config.hedge import Hedge
from streamanova.engine.accounts import Accounts
from streamanova.engine.outbox import Figures
from streamanova.engine.tables import Table
from streamanova.kernels.outbox import health as h
from streamanova.model.health import judge
from streamanova.model.text import printable

_FEW_ROWS = 32  # up to here, judging each costs less than finding those that differ

# Each says what fails, and what would mend it. `{symbol}` is the leg that is at fault.
NOTES = {
    h.NO_POSITION: "no position is known yet: send the account's positions, also those of 0",
    h.DOUBTED: "a fill may have been lost: send the account's positions again",
    h.NO_DELTA: "its delta is missing or too old: send one",
    h.NO_PRICE: "{symbol} has had no usable price in this session: check its feed and its name",
    h.STALE_PRICE: "{symbol} has had no usable price for far longer than is usual: check its feed",
    h.FROZEN_PRICE: "a price has stopped moving while the others move: check its feed",
    h.WRONG_STAMPS: "the timestamps of {symbol} cannot be right: check its feed's clock",
    h.IN_GAP: "its prices had a gap: it is judged again once both sides have ticked",
    h.LATE_LEG: "one leg may be late: that is being checked, which takes a few minutes",
    h.NO_RATE: "the rate {symbol} is missing or stale: check its feed",
    h.CUT_SHORT: "it was not watched until the close",
    h.BEGAN_LATE: "it was not watched from the open",
    h.OLD_TERMS: "its P&L before a reload is in another multiplier or currency: check it by hand",
    h.REFUSED_RELOAD: "a change of its limits may not be in force: mend the refused configuration",
    h.PAST_A_LIMIT: "it is past its budget or its loss_limit: cut the position",
    h.UNHEDGED: "only one side of the hedge is held",
    h.TOO_EARLY: "it is warming up",
    h.RATIOS_OFF: "the held ratios are not yet confirmed: a loose hedge can take hours",
    h.NO_LIMIT: "there is no limit to judge it by: set a tolerance or a budget",
    h.OVER_TOLERANCE: "its error may be past the tolerance: more ticks will tell",
    h.NEAR_BUDGET: "its risk is too near the budget to be sure of: cut it, or raise the budget",
    h.SOON_OVER_BUDGET: "what is held now would pass the budget within the hour",
}


@functools.lru_cache(maxsize=4096)
def note_for(reason: int, symbol: str) -> str:
    return NOTES[reason].format(symbol=printable(symbol))


def write_health(
    hedges: Sequence[Hedge], accounts: Accounts, rows: Table, levels: Sequence[int]
) -> None:
    """Fill in the health and the note of rows of figures. `levels` are of their worst alerts."""
    about, repeats = rows["about"], None
    columns = [about["hedge"], about["witnesses"], about["day"]]
    if len(rows) > _FEW_ROWS:  # one hedge's estimates come in long runs with one health
        keys = np.vstack([levels, *(column.T for column in columns)])
        starts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        columns, levels = [column[starts] for column in columns], keys[0, starts].tolist()
        repeats = np.diff(starts, append=len(rows))
    verdicts = [
        judge_hedge(hedges[index], accounts, level, witnesses, day)
        for level, index, witnesses, day in zip(levels, *(c.tolist() for c in columns), strict=True)
    ]
    by_field = zip(*verdicts, strict=True) if repeats is None else np.repeat(verdicts, repeats, 0).T
    rows["health"], about["note"] = by_field


def withhold_trades(hedges: Sequence[Hedge], accounts: Accounts, figures: Figures) -> None:
    """Advise nothing for a position in doubt: a lost fill or a delivery may be that very trade."""
    if not accounts.doubts:
        return
    rows = figures.rows
    for row, (index, first) in enumerate(rows["about"][["hedge", "first_leg"]].tolist()):
        if hedges[index].account in accounts.doubts:
            figures.legs["money"]["trade"][first : first + len(hedges[index].instruments)] = np.nan
            rows["money"]["trade_cost"][row] = rows["money"]["risk_after_trade"][row] = np.nan


def judge_hedge(
    hedge: Hedge, accounts: Accounts, worst_alert: int, witnesses: Sequence[int], day: int
) -> tuple[int, int]:
    """Return its health, and the key of its note or else 0."""
    position, prices, pnl, limits = witnesses
    if accounts.doubts and hedge.account in accounts.doubts:
        position = h.DOUBTED
    if accounts.is_misvalued(hedge.account, day, hedge.settings.get("loss_from", "close")):
        pnl = h.OLD_TERMS
    if accounts.refusal and limits != h.PAST_A_LIMIT:
        limits = h.REFUSED_RELOAD
    health, reason = judge(worst_alert, position, prices, pnl, limits)
    return health, reason or 0
