"""Options: implied volatility and Greeks beside vollib, and a large chain in a real service."""

import time
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
from scipy.special import ndtr
from vollib.black import implied_volatility
from vollib.black.greeks import analytical

from benchmarks.speed.books import OPTIONS, START, STOCK_RATE
from benchmarks.speed.ledger import PATIENCE, QUEUE, cpu_seconds, trade_message
from benchmarks.speed.measure import Row, medians, running_service, timed
from benchmarks.speed.service import json_messages, publisher
from streamanova import Monitor, Subscriber
from streamanova.config.contracts import Contracts
from streamanova.config.option_symbols import option_symbol
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, SECOND, to_datetime

SECONDS, WARM_UP, EXPIRIES = 30, 5, 25
HEDGE = '[[hedge]]\ntarget = "*"\ninstrument = "STOCK"\naccount = "DESK"\n'


class Chain:
    """Calls and puts, each quoted once a second at a volatility that keeps changing."""

    def __init__(self) -> None:
        number, today = np.arange(OPTIONS), to_datetime(START).date()
        self.is_put, self.strike = number % 2 == 1, 80 + 0.4 * (number // (2 * EXPIRIES))
        days = (30 + 7 * (number // 2 % EXPIRIES)).tolist()
        self.symbols = [
            option_symbol("STOCK", today + timedelta(day), "put" if is_put else "call", strike)
            for day, is_put, strike in zip(days, self.is_put, self.strike.round(1), strict=True)
        ]
        self.expiry = np.array([Contracts({})[symbol].expires_at for symbol in self.symbols])

    def ticks(self, stock_rate: int, seconds: int) -> Ticks:
        random, steps = np.random.default_rng(0), stock_rate * seconds
        spot = 100 + random.normal(0, 0.01 / stock_rate**0.5, (steps, 1)).cumsum(axis=0)
        stamps = START + np.arange(steps)[:, None] * (SECOND // stock_rate)
        option = np.arange(OPTIONS * seconds).reshape(steps, -1) % OPTIONS
        years, strike = (self.expiry[option] - stamps) / (365 * DAY), self.strike[option]
        deviation = random.normal(0.3, 0.001, option.shape) * np.sqrt(years)
        d = np.log(spot / strike) / deviation + deviation / 2
        price = spot * ndtr(d) - strike * ndtr(d - deviation)
        price -= np.where(self.is_put[option], spot - strike, 0)
        symbol = np.column_stack([np.zeros(steps), option + 1]).astype(np.int32)
        prices = np.column_stack([spot, price]).round(4).ravel()
        times = stamps.repeat(symbol.shape[1])
        return Ticks(["STOCK", *self.symbols], symbol.ravel(), times, prices, prices)


def beside_vollib() -> Iterator[Row]:
    """Ours is the whole way of a quote through a monitor, to the account's net Greeks."""
    chain = Chain()
    ticks = chain.ticks(1, SECONDS)

    def ours() -> float:
        monitor = Monitor([])
        for symbol in chain.symbols:
            monitor.position("DESK", symbol, START, 1)
        seconds = timed(lambda: (monitor.update(ticks), monitor.flush()))()
        assert monitor.statement("DESK").greeks.vega > 0
        return seconds / (OPTIONS * SECONDS)

    spot, *prices = ticks.bid[: OPTIONS + 1].tolist()
    years, flags = (chain.expiry - START) / (365 * DAY), np.where(chain.is_put, "p", "c")
    quotes = list(zip(prices, chain.strike.tolist(), years.tolist(), flags.tolist(), strict=True))

    def with_vollib() -> None:
        for price, strike, life, flag in quotes:
            found = implied_volatility.implied_volatility(price, spot, strike, 0.0, life, flag)
            for greek in analytical.delta, analytical.gamma, analytical.vega, analytical.theta:
                greek(flag, spot, strike, life, 0.0, found)

    own, peer = medians(ours, lambda: timed(with_vollib)() / OPTIONS, rounds=3)
    work = "Implied volatility and four Greeks of a quote"
    yield Row(work, f"{own * 1e6:.2f} µs", f"vollib: {peer * 1e6:.0f} µs", peer / own, least=30)


def one_account() -> Iterator[Row]:
    chain, rate = Chain(), STOCK_RATE + OPTIONS
    messages = json_messages(chain.ticks(STOCK_RATE, WARM_UP + SECONDS))
    with (
        publisher() as out,
        running_service(out.last_endpoint.decode(), HEDGE, feed_keys=QUEUE) as (process, address),
        Subscriber(address) as subscriber,
    ):
        out.recv()
        for number, symbol in enumerate(chain.symbols):
            out.send(
                trade_message("position", "DESK", symbol, 1 + number % 3 - 2.5, time=START / SECOND)
            )
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            money = getattr(subscriber.receive(timeout=1), "money", None)
            if money and len(money.positions) >= OPTIONS:
                break
        for part in messages[: WARM_UP * rate], messages[WARM_UP * rate :]:
            before, start, sent = cpu_seconds(process.pid), time.perf_counter(), 0
            while sent < len(part):
                due = min(int((time.perf_counter() - start) * rate), len(part))
                for message in part[sent:due]:
                    out.send(message)
                sent = due
                time.sleep(0.0005)
            share = (cpu_seconds(process.pid) - before) / (time.perf_counter() - start)
        (last,) = subscriber.snapshot().estimates
    assert last.time and last.money and last.money.greeks and last.money.greeks.vega
    behind = START / SECOND + WARM_UP + SECONDS - last.time.timestamp()
    work = (
        f"{OPTIONS:,} options in one account, each quoted once a second, with Greeks, on a stock "
        f"that ticks {STOCK_RATE:,} times a second, on JSON"
    )
    yield Row(work, f"{share:.0%} of a core; {behind:.1f} s behind", "one core", share, most=0.25)
