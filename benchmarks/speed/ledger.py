"""The ledger in a real service: the cost of a fill, and of marking a firm's accounts."""

import time
from collections.abc import Iterator

import msgspec
import numpy as np
import psutil
import zmq

from benchmarks.speed.books import START
from benchmarks.speed.measure import Row, medians, running_service
from benchmarks.speed.service import publisher
from streamanova import Subscriber
from streamanova.feeds import pack_ticks
from streamanova.model.times import SECOND

FILLS, FILLS_A_SECOND = 200_000, 100  # of market time
ACCOUNTS, HELD, SYMBOLS = 1000, 100, 2000
TICK_RATE, BATCH, SECONDS, WARM_UP = 50_000, 500, 20, 5
PATIENCE = 120  # seconds
QUEUE = "queue = 1_000_000"
HEDGE = '[[hedge]]\ntarget = "S0"\ninstrument = "S1"\naccount = "A0"\n'
FIRM = '[[account]]\nname = "FIRM"\nof = "*"\nloss_limit = 1e12\nbudget = 1e12\n'


def trade_message(kind: str, account: str, symbol: str, quantity: float, **more: object) -> bytes:
    trade = {"type": kind, "account": account, "symbol": symbol, "quantity": quantity}
    return msgspec.json.encode(trade | more)


def _fills_among_ticks() -> list[bytes]:
    messages = []
    for number in range(FILLS + FILLS_A_SECOND):
        stamp = START / SECOND + number / FILLS_A_SECOND
        if number % FILLS_A_SECOND == 0:
            price = 100 + number // FILLS_A_SECOND % 7 / 100
            ticks = [{"symbol": symbol, "time": stamp, "price": price} for symbol in ("S0", "S1")]
            messages += map(msgspec.json.encode, ticks)
        quantity = 10 if number % 2 else -10
        messages.append(
            trade_message("fill", "A0", "S1", quantity, time=stamp, price=price, id=f"E{number}")
        )
    return messages


def cpu_seconds(pid: int) -> float:
    return float(sum(psutil.Process(pid).cpu_times()[:2]))


def _wait_for_fills(subscriber: Subscriber, count: int) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        money = getattr(subscriber.receive(timeout=1), "money", None)
        if money and money.fills >= count:
            return
    raise RuntimeError(f"the service did not count {count:,} fills in {PATIENCE} s")


def _cost_of_a_fill(messages: list[bytes]) -> float:
    with (
        publisher() as out,
        running_service(out.last_endpoint.decode(), HEDGE, feed_keys=QUEUE) as (process, address),
        Subscriber(address) as subscriber,
    ):
        out.recv()
        time.sleep(3)  # past the imports that the service does in the background
        before = cpu_seconds(process.pid)
        for message in messages:
            out.send(message)
        _wait_for_fills(subscriber, FILLS)
        return (cpu_seconds(process.pid) - before) / FILLS


def fills_through_the_service() -> Iterator[Row]:
    messages = _fills_among_ticks()
    (cost,) = medians(lambda: _cost_of_a_fill(messages), rounds=3)
    yield Row("Fills through the service, journal on", f"{1 / cost:,.0f} a CPU second", "")


def _batches(random: np.random.Generator) -> list[bytes]:
    level, batches = np.full(SYMBOLS, 100.0), []
    for first in range(0, TICK_RATE * (WARM_UP + SECONDS), BATCH):
        level += random.normal(0, 0.002, SYMBOLS) + random.normal(0, 0.002)
        codes = random.integers(0, SYMBOLS, BATCH)
        stamps = START + (first + np.arange(BATCH)) * (SECOND // TICK_RATE)
        batches.append(pack_ticks([f"S{code}" for code in codes], stamps, level[codes].round(2)))
    return batches


def _send_in_time(out: zmq.Socket[bytes], batches: list[bytes]) -> None:
    start = time.perf_counter()
    for number, batch in enumerate(batches):
        time.sleep(max(start + number * BATCH / TICK_RATE - time.perf_counter(), 0))
        out.send(batch)


def many_accounts() -> Iterator[Row]:
    random = np.random.default_rng(0)
    batches, warm = _batches(random), WARM_UP * TICK_RATE // BATCH
    keys, opening = f'format = "packed"\n{QUEUE}', START / SECOND
    with (
        publisher() as out,
        running_service(out.last_endpoint.decode(), FIRM, feed_keys=keys) as (process, address),
    ):
        out.recv()
        for account in range(ACCOUNTS):
            for code in random.choice(SYMBOLS, HELD, replace=False).tolist():
                quantity = 100 if code % 2 else -100
                out.send(
                    trade_message("position", f"A{account}", f"S{code}", quantity, time=opening)
                )
        with Subscriber(address, statements=True) as subscriber:
            deadline = time.monotonic() + PATIENCE
            while len(subscriber.statements) <= ACCOUNTS and time.monotonic() < deadline:
                subscriber.receive(timeout=1)
        _send_in_time(out, batches[:warm])
        before, start = cpu_seconds(process.pid), time.perf_counter()
        _send_in_time(out, batches[warm:])
        share = (cpu_seconds(process.pid) - before) / (time.perf_counter() - start)
        with Subscriber(address, statements=True) as subscriber:
            firm = next(s for s in subscriber.snapshot().statements if s.account == "FIRM")
    assert firm.time and len(firm.members) == ACCOUNTS
    behind = opening + WARM_UP + SECONDS - firm.time.timestamp()
    work = (
        f"{ACCOUNTS:,} accounts of {HELD} symbols and their total, at {TICK_RATE:,} ticks a second"
    )
    yield Row(work, f"{share:.0%} of a core; {behind:.1f} s behind", "one core", share, most=0.5)
