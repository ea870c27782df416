"""Big books: the cost of a tick, the memory of a hedge, and 5,000 options on one stock."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import zmq

import streamanova
from benchmarks.speed.measure import Row, medians, running_service
from benchmarks.speed.service import json_messages, publisher
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND, from_iso

START = from_iso("2026-01-05T00:00:00Z")
OPTIONS, STOCK_RATE, OPTION_SECONDS = 5000, 1000, 30


def _pairs(hedges: int, seconds: int) -> Iterator[Ticks]:
    """Separate hedges with 3 ticks a second each, in random order: the worst for caches."""
    random = np.random.default_rng(0)
    names = [f"{leg}{i}" for i in range(hedges) for leg in "TS"]
    level, span = np.full((hedges, 2), 100.0), max(60_000 // (3 * hedges), 1)
    for first in range(0, seconds, span):
        moves = random.normal(0, 0.02, (span, hedges, 2))
        moves[:, :, 0] = 0.3 * moves[:, :, 0] + moves[:, :, 1]
        path = level + moves.cumsum(axis=0)
        level, count = path[-1], 3 * hedges * span
        offsets = np.sort(random.integers(0, span * SECOND, count))
        symbol = random.integers(0, 2 * hedges, count, np.int32)
        price = path.reshape(span, -1)[offsets // SECOND, symbol].round(2)
        yield Ticks(names, symbol, START + first * SECOND + offsets, price, price)


def _book(hedges: int) -> streamanova.Monitor:
    return streamanova.Monitor([streamanova.Hedge(f"T{i}", f"S{i}") for i in range(hedges)])


def _cost_of_a_tick(hedges: int, seconds: int) -> float:
    monitor, spent, ticks = _book(hedges), 0.0, 0
    for batch in _pairs(hedges, seconds):
        start = time.perf_counter()
        monitor.update(batch)
        spent, ticks = spent + time.perf_counter() - start, ticks + len(batch)
    return spent / ticks


def _memory_of_a_hedge(hedges: int, seconds: int) -> float:
    """In a process of its own, after the libraries have loaded."""
    _cost_of_a_tick(10, 2000)
    before = psutil.Process().memory_info().rss
    monitor = _book(hedges)
    for batch in _pairs(hedges, seconds):
        monitor.update(batch)
    return (psutil.Process().memory_info().rss - before) / hedges


def many_hedges() -> Iterator[Row]:
    _cost_of_a_tick(10, 2000)
    many, few = medians(
        lambda: _cost_of_a_tick(10_000, 1200), lambda: _cost_of_a_tick(10, 80_000), rounds=3
    )
    peer = f"10 hedges: {few * 1e9:.0f} ns"
    yield Row("10,000 separate hedges, a tick", f"{many * 1e9:.0f} ns", peer, many / few, most=4)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        size = pool.submit(_memory_of_a_hedge, 10_000, 3600).result() / 1000
    yield Row("10,000 separate hedges, memory of one", f"{size:.1f} kB", "40 kB", size / 40, most=1)


def _option_ticks() -> Ticks:
    random = np.random.default_rng(0)
    steps = STOCK_RATE * OPTION_SECONDS
    stock = 100 + random.normal(0, 0.002, steps).cumsum()
    per_step = OPTIONS // STOCK_RATE
    options = 1 + np.arange(steps * per_step).reshape(steps, per_step) % OPTIONS
    prices = 20 + (stock[:, None] - 100) * options / OPTIONS + random.normal(0, 0.01, options.shape)
    symbol = np.column_stack([np.zeros(steps), options]).astype(np.int32).ravel()
    price = np.column_stack([stock, prices]).round(3).ravel()
    stamps = START + np.arange(len(symbol)) * SECOND // (STOCK_RATE + OPTIONS)
    return Ticks(["STOCK", *(f"O{i}" for i in range(OPTIONS))], symbol, stamps, price, price)


def options_on_one_underlying() -> Iterator[Row]:
    messages, rate = json_messages(_option_ticks()), STOCK_RATE + OPTIONS
    hedges = "".join(f'[[hedge]]\ntarget = "O{i}"\ninstrument = "STOCK"\n' for i in range(OPTIONS))
    with (
        publisher() as out,
        running_service(out.last_endpoint.decode(), hedges) as (process, address),
        zmq.Context() as context,
        context.socket(zmq.SUB) as listener,
    ):
        listener.rcvhwm = 0
        listener.subscribe(b"estimate|")
        listener.connect(address)
        out.recv()
        time.sleep(3)
        service = psutil.Process(process.pid)
        service.cpu_percent()
        start, sent, estimates, last = time.perf_counter(), 0, 0, b""
        while sent < len(messages):
            due = min(int((time.perf_counter() - start) * rate), len(messages))
            for message in messages[sent:due]:
                out.send(message)
            sent = due
            while listener.poll(0):
                estimates, last = estimates + 1, listener.recv_multipart()[1]
            time.sleep(0.0005)
        share = service.cpu_percent() / 100
    stamp = from_iso(last.split(b'"time":"')[1].split(b'"')[0].decode())
    behind = OPTION_SECONDS - (stamp - START) / SECOND
    work = f"{OPTIONS:,} options on a stock that ticks {STOCK_RATE:,} times a second, on JSON"
    ours = (
        f"{share:.0%} of a core; {estimates / OPTION_SECONDS:,.0f} estimates a second, "
        f"the last {behind * 1000:,.0f} ms old"
    )
    yield Row(work, ours, "one core", share, most=0.6)
