"""Putting the legs in step when a lag is claimed, without wiping the day."""

from streamanova.kernels.advice.mixture import forget_fits
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.restarts import open_bars, restart_blocks
from streamanova.kernels.lag import finder
from streamanova.kernels.lag.delays import set_delays
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.memory import Row, copy_row
from streamanova.kernels.outbox.events import withdraw_alert
from streamanova.kernels.outbox.status import IMPERFECT_HEDGE
from streamanova.kernels.robust.bands import stretch_over
from streamanova.kernels.robust.bars import TARGET_BIT
from streamanova.kernels.robust.blocks import measured_total, unscored_error
from streamanova.kernels.robust.tracks import SCALES
from streamanova.kernels.rules.data import report_lag
from streamanova.kernels.rules.hedging import DELTA_OFF
from streamanova.kernels.state import leg_of
from streamanova.model.limits import MATERIAL_LAG

_CLAIMS_OF_A_WANDERER = 4
_OUTGROWN = 1 / 3  # of a bar


@kernel
def feed_lag_finder(book: Row, hedge: Row, time: int, ticked: int) -> None:
    k, wanted_from = hedge.rules.instruments, hedge.lag.wanted_from
    for i in range(k):
        if ticked >> i & 1 and time >= wanted_from[i]:
            finder.note_price(book, hedge, i, time, leg_of(book, hedge, i).settled)
    if ticked & TARGET_BIT and time >= wanted_from[k]:
        finder.note_price(book, hedge, k, time, hedge.session.y)


@kernel
def look_for_lag(book: Row, hedge: Row, time: int) -> None:
    """Take a step of the lag finder, or wake it if its rest is over."""
    lag = hedge.lag
    if not lag.awake:
        finder.wake(book, hedge, time)
        return
    elapsed = (time - lag.last_step) * 1e-9
    lag.last_step = time
    lag.next_look = time + finder.STEP_EVERY
    leaning, steps_in_step = False, finder.STEPS_TO_BE_CLEAR
    for i in range(hedge.rules.instruments):
        side = side_of(book, hedge, i)
        if finder.take_step(book, side, elapsed):
            _claim(book, hedge, time, i)
        elif (
            side.search.steps_in_step == finder.STEPS_TO_BE_CLEAR
        ):  # it bears out the last session's
            report_lag(book, hedge, time, i)
        leaning |= finder.leans(side)
        steps_in_step = min(steps_in_step, side.search.steps_in_step)
    if not leaning or lag.wanders:
        lag.leaning_since = NEVER
    elif lag.leaning_since == NEVER:
        lag.leaning_since = time
    if steps_in_step == finder.STEPS_TO_BE_CLEAR:
        _note_in_step(book, hedge)
    finder.rest_if_clear(book, hedge, time)


@kernel
def _claim(book: Row, hedge: Row, time: int, instrument: int) -> None:
    side, lag = side_of(book, hedge, instrument), hedge.lag
    claimed, search = side.search.best * finder.STEP, side.search
    material = abs(claimed - side.lag) >= MATERIAL_LAG
    search.claims += material
    if lag.wanders:  # the long bars absorb it, unless it has outgrown them
        material = abs(claimed) > _OUTGROWN * hedge.bar.horizon
    lag.wanders |= search.claims >= _CLAIMS_OF_A_WANDERER
    for each in side.lag, claimed:
        search.widest = each if abs(each) > abs(search.widest) else search.widest
    side.lag = claimed
    set_delays(book, hedge, time)
    if material:
        withdraw_alert(book, hedge, IMPERFECT_HEDGE, time)
        withdraw_alert(book, hedge, DELTA_OFF, time)
        _set_aside(hedge)
        restart_blocks(book, hedge)
        forget_fits(book, hedge)
        open_bars(book, hedge, time)
    report_lag(book, hedge, time, instrument)


@kernel
def _note_in_step(book: Row, hedge: Row) -> None:
    copy_row(hedge.risk.sums_in_step, hedge.risk.sums)
    for number in range(SCALES):
        scale = hedge.method.scales[number]
        unscored, in_money = unscored_error(book, hedge, scale)
        copy_row(scale.sums_in_step, scale.sums)
        scale.sums_in_step.error.scores.total += unscored
        if number == 0:
            hedge.risk.sums_in_step.error.scores.total += in_money


@kernel
def _set_aside(hedge: Row) -> None:
    """Go back to the sums from when the legs were last in step. The rest counts in proportion."""
    for number in range(SCALES):
        sums, kept = hedge.method.scales[number].sums, hedge.method.scales[number].sums_in_step
        kept.unmeasured = _variation_since(sums, kept)
        _keep_figure(sums.error, kept.error, stretch_over(measured_total(sums), sums.unmeasured))
        copy_row(sums, kept)
    money, kept_money = hedge.risk.sums, hedge.risk.sums_in_step
    kept_money.unmeasured = _variation_since(money, kept_money)
    stretch = stretch_over(measured_total(money), money.unmeasured)
    _keep_figure(money.error, kept_money.error, stretch)
    _keep_figure(money.risk, kept_money.risk, stretch)
    copy_row(money, kept_money)


@kernel
def _variation_since(sums: Row, kept: Row) -> float:
    return max(measured_total(sums) + sums.unmeasured - measured_total(kept), 0.0)


@kernel
def _keep_figure(band: Row, kept: Row, stretch: float) -> None:
    """Keep the figure that was shown, until enough has been measured with the legs in step."""
    kept.set_aside = max(band.scores.total * stretch - kept.scores.total, band.set_aside)
