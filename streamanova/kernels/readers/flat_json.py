"""Plain JSON ticks straight into columns, with no Python object for each.

It reads only lines such as `{"symbol": "ETF", "time": 1767623400.25, "price": 23.5}`, in any order
of keys and with `bid` and `ask` or `price`. It marks any other line as odd, for Python to read,
and gives up if many are. The text must end with a newline, which stops every loop here.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamanova.kernels.compiler import compile_cached, hot
from streamanova.model.times import LATEST

SYMBOL, TIME, PRICE, BID, ASK, STREAM, SEQ = range(7)  # the last two are passed over
GAVE_UP = -1
ODD = -1  # in place of a line's symbol; its time is then where the line starts

_TRADE = 1 << SYMBOL | 1 << TIME | 1 << PRICE
_QUOTE = 1 << SYMBOL | 1 << TIME | 1 << BID | 1 << ASK
_NUMBERING = 1 << STREAM | 1 << SEQ
_FEW_ODD, _LINES_TO_ONE_ODD = 16, 8  # beyond both, another reader is faster
_OPEN, _CLOSE, _MARK, _COLON, _COMMA, _SPACE, _NEWLINE, _ESCAPE, _MINUS, _POINT, _ZERO = (
    b'{}":, \n\\-.0'
)
_MOST_DECIMALS = 22  # powers of ten are exact floats up to here
_POWERS = np.array([float(10**power) for power in range(_MOST_DECIMALS + 1)])


@hot
def _byte(text: Any, at: int) -> int:
    return text[np.uint64(at)]  # a signed index would be tested for counting from the end


@hot
def _after(text: Any, at: int, mark: int) -> int:
    """The position after `mark` and the spaces around it, or GAVE_UP."""
    while _byte(text, at) == _SPACE:
        at += 1
    if _byte(text, at) != mark:
        return GAVE_UP
    at += 1
    while _byte(text, at) == _SPACE:
        at += 1
    return at


@hot
def _string(text: Any, at: int) -> tuple[int, int]:
    """The position of the closing quote of a string with no escapes, or GAVE_UP; and a hash."""
    end, code = at + 1, 0
    if _byte(text, at) != _MARK:
        return GAVE_UP, code
    while _byte(text, end) != _MARK:
        if _byte(text, end) < _SPACE or _byte(text, end) == _ESCAPE:
            return GAVE_UP, code
        code, end = (code * 31 + _byte(text, end)) & 0xFFFFFFF, end + 1
    return end, code


@hot
def _same_string(text: Any, at: int, other: Any, other_at: int) -> bool:
    """Whether two strings agree, from their first characters to their closing quotes."""
    while _byte(text, at) == _byte(other, other_at):
        if _byte(text, at) == _MARK:
            return True
        at, other_at = at + 1, other_at + 1
    return False


@hot
def _number(text: Any, at: int) -> tuple[int, int, int]:
    """The end of an unsigned decimal, or GAVE_UP; its digits as one integer; and its decimals."""
    start, point, digits = at, -1, 0
    while True:
        if 0 <= _byte(text, at) - _ZERO <= 9:
            if digits >= 9 * 10**17:
                return GAVE_UP, 0, 0
            digits = 10 * digits + (_byte(text, at) - _ZERO)
        elif _byte(text, at) == _POINT and point < 0:
            point = at
        else:
            break
        at += 1
    whole, decimals = (at - start, 0) if point < 0 else (point - start, at - point - 1)
    is_json = (
        whole > 0 and (whole == 1 or _byte(text, start) != _ZERO) and (point < 0 or decimals > 0)
    )
    return at if is_json and decimals <= _MOST_DECIMALS else GAVE_UP, digits, decimals


@hot
def _halves(value: float) -> tuple[float, float]:
    spread = 134_217_729.0 * value
    high = spread - (spread - value)
    return high, value - high


@hot
def _nearest_float(digits: int, decimals: int) -> float:
    """The correctly rounded value, or NaN where that is too close to call."""
    rounded, power = float(digits), _POWERS[decimals]
    quotient = rounded / power
    if digits <= 2**53:
        return quotient  # both are exact, so there is one rounding
    # Dekker's exact product gives what the division left over.
    (q1, q2), (p1, p2), product = _halves(quotient), _halves(power), quotient * power
    product_error = q1 * p1 - product + q1 * p2 + q2 * p1 + q2 * p2
    rest = (rounded - product - product_error + (digits - int(rounded))) / power
    value = quotient + rest * (1 + 1e-9)
    return value if value == quotient + rest * (1 - 1e-9) else np.nan


@hot
def _nanoseconds(digits: int, decimals: int, value: float) -> int:
    """As `times.from_epoch`, or GAVE_UP."""
    scale = 10**9 if value < 1e11 else 10**6 if value < 1e14 else 1000 if value < 1e17 else 1
    if not value * scale < LATEST or (decimals and scale == 1):
        return GAVE_UP
    return int(np.rint(value * (scale // 1000))) * 1000 if decimals else digits * scale


@hot
def _store_number(text: Any, at: int, field: int, time: Any, prices: Any, row: int) -> int:
    """Put the number at `at` in its field's column. Gives its end, or GAVE_UP."""
    negative = _byte(text, at) == _MINUS
    end, digits, decimals = _number(text, at + negative)
    if end < 0 or (negative and (field == TIME or digits == 0)):
        return GAVE_UP
    value = _nearest_float(digits, decimals) if decimals else float(digits)
    if np.isnan(value):
        return GAVE_UP
    if field == TIME:
        time[row] = _nanoseconds(digits, decimals, value)
        return end if time[row] >= 0 else GAVE_UP
    if field != SEQ:
        value = -value if negative else value
        prices[0, row] = prices[0, row] if field == ASK else value
        prices[1, row] = prices[1, row] if field == BID else value
    return end


def _scan(text: Any, keys: Any, slots: Any, names: Any, symbol: Any, time: Any, prices: Any) -> int:
    """Fill the columns with a row for each line, and return their count, or GAVE_UP.

    `keys` has the seven keys, each ended by a quote. `slots` is a zeroed hash table, larger than
    the columns. `names` gets the start and end of each distinct symbol, and `symbol` its row there.
    """
    at = rows = distinct = odd = 0
    key_bytes, width = keys.reshape(-1), keys.shape[1]
    while at < len(text):
        if rows == len(time):
            return GAVE_UP
        line, name, name_end, slot = at, 0, 0, 0
        at, seen = _after(text, at, _OPEN), 0
        while at >= 0:
            end, field = _string(text, at)[0], 0
            while (
                end >= 0
                and field <= SEQ
                and not _same_string(text, at + 1, key_bytes, field * width)
            ):
                field += 1
            at = (
                GAVE_UP
                if end < 0 or field > SEQ or seen & 1 << field
                else _after(text, end + 1, _COLON)
            )
            if at < 0:
                break
            seen |= 1 << field
            if field == SYMBOL:
                name_end, slot = _string(text, at)
                name, end = at + 1, name_end + 1 if name_end >= 0 else GAVE_UP
            elif field == STREAM:
                end = _string(text, at)[0]
                end = end + 1 if end >= 0 else GAVE_UP
            else:
                end = _store_number(text, at, field, time, prices, rows)
            at = _after(text, end, _COMMA) if end >= 0 else GAVE_UP
            if at < 0:
                at = _after(text, end, _CLOSE) if end >= 0 else GAVE_UP
                break
        seen &= ~_NUMBERING
        if at >= 0 and _byte(text, at) == _NEWLINE and (seen == _TRADE or seen == _QUOTE):  # noqa: SIM109
            slot = (slot * 40_503) & (len(slots) - 1)
            while slots[slot] and not _same_string(text, name, text, names[slots[slot] - 1, 0]):
                slot = (slot + 1) & (len(slots) - 1)
            if not slots[slot]:
                names[distinct, 0], names[distinct, 1] = name, name_end
                slots[slot] = distinct = distinct + 1
            symbol[rows] = slots[slot] - 1
        else:
            symbol[rows], time[rows], at, odd = ODD, line, line, odd + 1
            if odd > _FEW_ODD + rows // _LINES_TO_ONE_ODD:
                return GAVE_UP
            while _byte(text, at) != _NEWLINE:
                at += 1
        at, rows = at + 1, rows + 1
    return rows


@cache
def scanner() -> Callable[..., int]:
    given = "Array(uint8, 1, 'C', readonly=True), uint8[:, ::1]"
    filled = "int32[::1], int64[:, ::1], int32[::1], int64[::1], float64[:, ::1]"
    return compile_cached(_scan, f"int64({given}, {filled})")
