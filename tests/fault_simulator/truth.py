"""The true prices and positions, by plain cash accounting that shares no code with the product."""

from dataclasses import dataclass

import numpy as np

SECOND = 10**9
MIDNIGHT = 1_767_657_600  # which ends 2026-01-05, in UTC
SESSIONS = "2026-01-05", "2026-01-06"
WARM_UP, LONGEST = 600, 720  # seconds before 0, and after

# A and B each hold a sound hedge, and C holds a share that no hedge names.
HELD = {"A": {"Y": 10_000, "X": -20_000}, "B": {"U": 10_000, "V": -20_000}, "C": {"W": 1000}}
SYMBOLS = tuple(symbol for held in HELD.values() for symbol in held)
FIRM = "FIRM"


@dataclass
class Entry:
    """A true fill, or a payment."""

    account: str
    symbol: str
    at: int
    quantity: float
    price: float
    cash: float = 0.0  # fees and payments
    # Set by a fault that may have kept the service from it, or have given it another price.
    is_at_risk: bool = False
    price_error: float = 0.0
    follows_position_at: int | None = None  # when it is sent, if a position has held it before


class Truth:
    def __init__(self, seed, setup):
        self.setup, self.now = setup, -WARM_UP
        rng = np.random.default_rng(seed)
        x, v, w, y, u = np.cumsum(rng.normal(0, 0.002, (5, WARM_UP + LONGEST)), axis=1)
        self._prices = {"X": 50 + x, "V": 50 + v, "W": 200 + w}
        self._prices |= {"Y": 100 + 2 * x + y / 20, "U": 100 + 2 * v + u / 20}
        self.entries = []
        self.slides = []  # the account and the last second of each
        self.limits = {"A": 5000, "B": 5000, "C": 5000, FIRM: 7000}
        self.opens = MIDNIGHT - (0 if setup.round_the_clock else 8 * 3600) - setup.close - WARM_UP

    def stamp(self, second):
        """The wall clock's reading at a second of the market, in nanoseconds."""
        seconds = self.opens + WARM_UP + second
        if not self.setup.round_the_clock:
            night = 86_400 - WARM_UP - self.setup.close
            seconds = seconds + night * (np.asarray(second) >= self.setup.close)
        return seconds * SECOND

    @property
    def session(self):
        return SESSIONS[self.now >= self.setup.close]

    def prices(self, symbol, start, stop):
        return self._prices[symbol][start + WARM_UP : stop + WARM_UP]

    def price(self, symbol, second=None):
        return float(self._prices[symbol][(self.now if second is None else second) + WARM_UP])

    def lose(self, account, money, seconds):
        """From the next second on, its long position slides while nothing else does."""
        symbol, held = next(iter(HELD[account].items()))
        to_come = self._prices[symbol][self.now + WARM_UP + 1 :]
        to_come -= money / held * np.minimum(np.arange(1, len(to_come) + 1) / seconds, 1)
        self.slides.append((account, self.now + seconds))

    def fill(self, account, symbol, quantity, fee=0.0):
        self.entries.append(Entry(account, symbol, self.now, quantity, self.price(symbol), -fee))
        return self.entries[-1]

    def positions(self, name, second=LONGEST):
        held = {s: q for account in accounts_in(name) for s, q in HELD[account].items()}
        for entry in self.entries:
            if entry.symbol in held and entry.at <= second:
                held[entry.symbol] += entry.quantity
        return held

    def span_of(self, session):
        """The second from which a session's loss counts, and its latest."""
        last = self.setup.close - 1
        return (-WARM_UP, min(self.now, last)) if session == SESSIONS[0] else (last, self.now)

    def losses_at(self, name, start, seconds):
        """What an account or the firm has lost since `start`, at each of `seconds`."""
        accounts, moments = accounts_in(name), np.append(seconds, start)
        worth = sum(
            held * self._prices[symbol][moments + WARM_UP]
            for account in accounts
            for symbol, held in HELD[account].items()
        )
        for entry in self.entries:
            if entry.account in accounts:
                gain = entry.quantity * (
                    self._prices[entry.symbol][moments + WARM_UP] - entry.price
                )
                worth += np.where(moments >= entry.at, gain + entry.cash, 0)
        return worth[-1] - worth[:-1]


def accounts_in(name):
    return tuple(HELD) if name == FIRM else (name,)
