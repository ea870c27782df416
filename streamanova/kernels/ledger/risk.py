"""The risk of accounts and groups: the variation of their worth, net of all that was booked.

Worth is sampled each second of tick time and averaged into bars on one grid, so that a group's
change is the sum of its members'. As for a hedge, the sum of u·(u + 2·previous u) over the bars'
changes u cancels noise. It is kept for several lengths of bar, and read at the shortest that is
long beside the waits between the changes of what is held.
"""

import math

from streamanova.kernels import forecast
from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger import replay
from streamanova.kernels.ledger.lines import rate_of
from streamanova.kernels.ledger.tables import RISK_SCALES, account_at, member_at, quote_at
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.bands import add_cautious, add_moment, read_band, standard_error

BAR_SECONDS, _BARS_IN_A_LONGER = 4, 4
# After this long at one level, every bar of every length has stopped changing.
SETTLING_SECONDS = 3 * BAR_SECONDS * _BARS_IN_A_LONGER ** (RISK_SCALES - 1)
_WAITS_IN_A_BAR = 6.0
_TERMS = 2  # in a block
_LEAST_BLOCKS = 4
_RECENT_BARS = 64  # whose variation stands in for the forecast's level, while that is unknown
_SECONDS_AFTER_DOUBLING = 16.0  # that the level still counts for, when a trade is as large as all
_SETTLING_BARS, _YOUNG_BARS = 3, 16  # after a large trade
_LARGE_GROWTH = 1.5  # of the level, through trades
_REPLAYED_SCALE = 2
_K_OVER_A, _SQUARES_NOISE = 1.5, 2.2  # the second is 1.5 standard errors of a square, over its mean
_LEAST_ERRORS = 0.5  # noise can take the sum below zero, but risk is never surely nil


@kernel
def hold_level(book: Row, start: int, end: int, is_watched: bool) -> None:
    """Each account kept the worth at which it was last valued from one whole second to another."""
    count = book.ledger.rules.accounts
    while start < end:
        bar_end = (start // BAR_SECONDS + 1) * BAR_SECONDS
        seconds = min(bar_end, end) - start
        for index in range(count):
            account = account_at(book.accounts, index)
            level = account.totals.worth - account.booked
            account.bars[0].area += (level - account.bars[0].level) * seconds
            if account.is_open and is_watched:
                account.session.seconds += seconds
                account.session.pace_moves += account.totals.pace_moves * seconds
                account.session.pace_rate += account.totals.pace_rate * seconds
        start += seconds
        if start == bar_end:
            _close_bars(book, bar_end // BAR_SECONDS, is_watched)


@kernel
def _close_bars(book: Row, number: int, is_watched: bool) -> None:
    count, seconds = book.ledger.rules.accounts, BAR_SECONDS
    for scale in range(RISK_SCALES):
        for index in range(count):
            account = account_at(book.accounts, index)
            if not account.rules.is_group:
                _close_bar(account, scale)
            if account.replay.bars:
                _follow_trades(book, account)
        for index in range(count):
            account = account_at(book.accounts, index)
            if account.rules.is_group:
                _add_members(book, account, scale)
            if account.is_open:
                _score(book, account, scale, seconds if is_watched else 0)
        if scale == _REPLAYED_SCALE and is_watched:
            replay.keep_moves(book, seconds)
        if number % _BARS_IN_A_LONGER:
            return
        number, seconds = number // _BARS_IN_A_LONGER, seconds * _BARS_IN_A_LONGER


@kernel
def _close_bar(account: Row, scale: int) -> None:
    """`level` is the last bar's mean, and `area` is summed above it."""
    bar = account.bars[scale]
    bar.previous_change = bar.change
    bar.change = bar.area / (_BARS_IN_A_LONGER if scale else BAR_SECONDS)
    bar.level, bar.area = bar.level + bar.change, 0.0
    if scale + 1 < RISK_SCALES:
        longer = account.bars[scale + 1]
        longer.area += bar.level - longer.level


@kernel
def _add_members(book: Row, group: Row, scale: int) -> None:
    whole, cell = group.bars[scale], group.session.side * RISK_SCALES + scale
    whole.change = whole.previous_change = 0.0
    index = group.rules.first_member
    while index >= 0:
        member = member_at(book.members, index)
        part = account_at(book.accounts, member.rules.account).bars[scale]
        whole.change += part.change
        whole.previous_change += part.previous_change
        index = member.rules.next_member
    index = group.rules.first_member if group.is_open else -1
    while index >= 0:
        member = member_at(book.members, index)
        part = account_at(book.accounts, member.rules.account).bars[scale]
        member.cross[cell] += part.change * (whole.change + whole.previous_change)
        member.cross[cell] += part.previous_change * whole.change
        index = member.rules.next_member


@kernel
def _score(book: Row, account: Row, scale: int, seconds: int) -> None:
    bar, sums = account.bars[scale], account.session.risk[scale]
    term = bar.change * (bar.change + 2 * bar.previous_change)
    if seconds:
        sums.recent += term - sums.recent / _RECENT_BARS
        sums.recent_seconds += seconds - sums.recent_seconds / _RECENT_BARS
        if scale == _scale_of(account.session):
            _add_to_forecast(book, account, bar, seconds)
    sums.block += term
    sums.squares += bar.change**2
    sums.terms += term != 0
    if sums.terms == _TERMS:
        add_moment(sums.band.scores, sums.block)
        add_cautious(book, sums.band, sums.block, False)
        sums.block, sums.terms = 0.0, 0


@kernel
def _add_to_forecast(book: Row, account: Row, bar: Row, seconds: int) -> None:
    """The profile is of moves over the gross position, so that the day's trading is not in it."""
    period, gross, time = account.session.period, account.totals.gross, book.ledger.clock
    forecast.follow_hours(account.forecast, period.opens, period.closes)
    is_steady = account.settling_bars == 0
    account.settling_bars = max(account.settling_bars - 1, 0)
    variation = (bar.change / gross) ** 2 if gross > 0 and is_steady else NAN
    forecast.add_to_profile(account.forecast, time, float(seconds), variation)
    if is_steady:
        term = bar.change * (bar.change + 2 * bar.previous_change)
        forecast.add_to_level(account.forecast, time, float(seconds), term)


@kernel
def note_trade(book: Row, line: Row, exposure: float) -> None:
    """Tell the forecasts of its account and of that one's groups."""
    if exposure == 0 or line.rules.quote < 0:
        return
    quote, account = (
        quote_at(book.quotes, line.rules.quote),
        account_at(book.accounts, line.rules.account),
    )
    amount = exposure * rate_of(book, line)
    _note_trade_in(account, quote, amount)
    index = account.rules.first_group
    while index >= 0:
        member = member_at(book.members, index)
        _note_trade_in(account_at(book.accounts, member.rules.group), quote, amount)
        index = member.rules.next_group


@kernel
def _follow_trades(book: Row, account: Row) -> None:
    account.is_measuring = False
    if not 1 / _LARGE_GROWTH < replay.follow_trades(book, account) < _LARGE_GROWTH:
        account.settling_bars = _SETTLING_BARS


@kernel
def _note_trade_in(account: Row, quote: Row, amount: float) -> None:
    """If it cannot be replayed, forget as much of the level as it makes doubtful."""
    if replay.add_trade(account, quote, amount):
        return
    level, account.is_measuring = account.forecast.level, True
    traded = abs(amount) * math.sqrt(quote.mean_square / quote.mean_wait)  # in a second, or NaN
    own = math.sqrt(max(level.variation, 0.0) / level.seconds)
    share = traded / min(own, abs(own - traded))  # of the least that may be left
    kept = 1 / (1 + level.seconds * share**2 / _SECONDS_AFTER_DOUBLING) if share >= 0 else 0.0
    forecast.fade_level(account.forecast, kept)
    if not share < 1:
        account.settling_bars = _SETTLING_BARS


@kernel
def _scale_of(session: Row) -> int:
    """Early in a session, bars that are too short overstate the risk rather than leave it open."""
    scale, seconds = 0, BAR_SECONDS
    while (
        scale + 1 < RISK_SCALES
        and seconds * session.pace_rate < _WAITS_IN_A_BAR * session.pace_moves
        and session.risk[scale + 1].band.scores.count >= _LEAST_BLOCKS
    ):
        scale, seconds = scale + 1, seconds * _BARS_IN_A_LONGER
    return scale


@kernel
def read_risk(book: Row, account: Row) -> None:
    """Write the session's risk among the account's totals."""
    session, totals = account.session, account.totals
    totals.scale = _scale_of(session)
    sums = session.risk[totals.scale]
    if session.seconds < _LEAST_BLOCKS * _TERMS * BAR_SECONDS:
        totals.risk = totals.risk_low = totals.risk_high = totals.risk_at_close = NAN
        return
    scores = sums.band.scores
    value = max(scores.total + sums.block, _LEAST_ERRORS * standard_error(scores))
    variance, low, high, _ = read_band(sums.band, value, 1.0, account.rules)
    totals.risk, totals.risk_low, totals.risk_high = (
        math.sqrt(variance),
        math.sqrt(low),
        math.sqrt(high),
    )
    totals.to_come = totals.clearly_to_come = 0.0
    if account.is_open and totals.holds:
        _foresee(account, sums, book.ledger.clock, account.rules.budget**2 - variance)
    totals.risk_at_close = math.sqrt(variance + totals.to_come)


@kernel
def _foresee(account: Row, sums: Row, time: int, room: float) -> None:
    own, totals = account.forecast, account.totals
    level, least = _read_level(account, sums, forecast.pace_at(own, time))
    seconds = forecast.look_ahead(own, time, math.inf)[0]
    totals.to_come, totals.forecast_is_rough = level * seconds, forecast.is_rough(own, time)
    totals.clearly_to_come = least * seconds / forecast.margin_at(own, time)
    if totals.to_come > room:
        totals.cut, totals.seconds_to_budget = forecast.describe_overrun(
            own, time, room, totals.to_come
        )


@kernel
def _read_level(account: Row, sums: Row, pace: float) -> tuple[float, float]:
    """`read_level`, helped after a large trade by plain squares, which are far steadier than K."""
    own, totals = account.forecast, account.totals
    level, least = forecast.read_level(own)
    bar = pace * BAR_SECONDS * _BARS_IN_A_LONGER**totals.scale  # in usual seconds
    bars = own.level.seconds / bar
    # The session tells how much of the squares is noise, and they are kept over the gross position.
    signal = clip(sums.band.scores.total / sums.squares, 0.0, _K_OVER_A) if sums.squares else 0.0
    to_money = signal * totals.gross**2
    if math.isnan(level):
        level = max(sums.recent, 0.0) / (sums.recent_seconds * pace)
        least = level / 2 if sums.band.scores.count >= _RECENT_BARS else 0.0
    else:
        plain = to_money * own.level.profiled / own.level.seconds
        least = max(least, min(level, plain * math.exp(-_SQUARES_NOISE / math.sqrt(bars))))
    if bars < _YOUNG_BARS and account.is_measuring:
        level = max(level, to_money * own.today.typical / bar)
    return level, least
