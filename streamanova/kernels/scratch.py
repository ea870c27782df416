"""Buffers for working values, which hold nothing from one step of a hedge to the next.

A kernel calls `claim` for a buffer to write, which ends what it held, and `read` for what its
caller or callee has just written. What must last longer is marked with `keep`, and fetched with
`kept`. Compiled, all four are one address. `checked.Scratch` holds them to these rules.
"""

from streamanova.kernels import checked
from streamanova.kernels.compiler import CHECKED, hot
from streamanova.kernels.memory import Floats, Row, floats
from streamanova.kernels.sizes import SCRATCH_SIZE

AXX, KXX, FACTORS, POOL_FACTORS = range(4)  # matrices of the instruments
AXY, KXY, STEP, FIT, POOL_FIT, GAP, TRADE, PRICES, MOVES = range(4, 13)  # vectors of them
AS_HELD, BEFORE, AFTER, OTHER_BEFORE, OTHER_AFTER, RESPONSE, SORTED = range(13, 20)  # histories
COVARIANCE, VIEWS, SCORES, MARKET_GAP, ORDERS = range(20, 25)  # the adviser's
BUFFERS = ORDERS + 1


@hot
def _buffer(book: Row, name: int) -> Floats:
    return floats(book.scratch, name * SCRATCH_SIZE, SCRATCH_SIZE)


claim = read = keep = kept = _buffer
if CHECKED:
    _guard = checked.Scratch(SCRATCH_SIZE)
    claim, read, keep, kept = _guard.claim, _guard.read, _guard.keep, _guard.kept
