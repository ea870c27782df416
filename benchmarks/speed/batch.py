"""`analyze` and `Monitor.tick` beside rolling covariance and variance alone."""

import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

import streamanova
from benchmarks.speed.measure import Row, medians, rate, timed
from streamanova.analysis.job import Job, run_job

WINDOW = 150
LONG_RUN = "65h"  # one day of slow ticks takes a few milliseconds, which is mostly set-up


def _changes(prices: Any) -> Any:
    """The peers are handed price changes ready made, outside their timing."""
    ticked = np.where(np.isnan(prices), 0, np.arange(len(prices)))
    return np.diff(prices[np.maximum.accumulate(ticked)], prepend=prices[0])


def _csp(times: Any, dx: Any, dy: Any) -> None:
    import csp

    def graph() -> None:
        x, y = csp.curve(float, (times, dx)), csp.curve(float, (times, dy))
        window = timedelta(seconds=WINDOW)
        csp.add_graph_output("cov", csp.stats.cov(x, y, window), tick_count=1)
        csp.add_graph_output("var", csp.stats.var(x, window), tick_count=1)

    first, last = times[[0, -1]].astype("datetime64[us]").tolist()
    csp.run(graph, starttime=first, endtime=last + timedelta(seconds=1))


def _river(dx: list[float], dy: list[float], window: int) -> None:
    from river import stats, utils

    cov, var = utils.Rolling(stats.Cov, window), utils.Rolling(stats.Var, window)
    for x, y in zip(dx, dy, strict=True):
        cov.update(x, y)
        var.update(x)
        cov.get(), var.get()


def _analyze(day: Any, read_all: bool = False) -> None:
    estimates = streamanova.analyze(day.time, day.target, day.instrument).estimates
    assert (list(estimates) if read_all else estimates)[-1].r2


def _beside_csp(work: str, day: Any, least: float | None, read_all: bool = False) -> Row:
    dx, dy = _changes(day.instrument), _changes(day.target)
    ours, peer = medians(
        timed(lambda: _analyze(day, read_all)), timed(lambda: _csp(day.time, dx, dy)), rounds=9
    )
    return Row(work, rate(len(day), ours), f"csp: {rate(len(day), peer)}", peer / ours, least)


def _day(**options: Any) -> Any:
    return streamanova.simulate("stochastic_vol", **options)


def beside_peers() -> Iterator[Row]:
    slow = _day(noisy=True, ticks_per_second=3, seconds=LONG_RUN)
    _analyze(slow)  # loads the compiled kernels
    fast = _day(noisy=True, ticks_per_second=50)
    yield _beside_csp("`analyze`, asynchronous ticks at 50 a second", fast, 10)
    yield _beside_csp("`analyze`, asynchronous ticks at 3 a second", slow, 6)
    rows = _day(seconds=LONG_RUN)
    yield _beside_csp("`analyze`, one row a second", rows, 2.5)
    yield _beside_csp("The same, and reading every `Estimate`", rows, 1.5, read_all=True)
    dx, dy = _changes(slow.instrument).tolist(), _changes(slow.target).tolist()
    trials = timed(lambda: _analyze(slow)), timed(lambda: _river(dx, dy, 3 * WINDOW))
    ours, peer = medians(*trials, rounds=9)
    work = "`analyze`, asynchronous ticks at 3 a second"
    yield Row(work, rate(len(slow), ours), f"river: {rate(len(slow), peer)}", peer / ours, 50)


def one_tick_a_call() -> Iterator[Row]:
    day = _day(noisy=True, ticks_per_second=3)
    ticks = day.ticks("CALL", "STOCK")
    names = [ticks.names[code] for code in ticks.symbol]
    rows = list(zip(names, (ticks.time / 1e9).tolist(), ticks.bid.tolist(), strict=True))
    dx, dy = _changes(day.instrument).tolist(), _changes(day.target).tolist()

    def feed_monitor() -> None:
        monitor = streamanova.Monitor([streamanova.Hedge("CALL", "STOCK")])
        for symbol, time, price in rows:
            monitor.tick(symbol, time, price)

    ours, peer = medians(timed(feed_monitor), timed(lambda: _river(dx, dy, 3 * WINDOW)), rounds=9)
    work = "One tick a call from Python"
    yield Row(work, rate(len(rows), ours), f"river: {rate(len(dx), peer)}", peer / ours, 3)


def from_csv() -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.csv

    ticks = _day(noisy=True, ticks_per_second=50, seconds="30h").ticks("CALL", "STOCK")
    columns = {
        "time": pa.array(ticks.time // 1000, pa.timestamp("us", "UTC")),
        "symbol": pa.array(ticks.names).take(ticks.symbol),
        "price": ticks.bid.round(2),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "ticks.csv"))
        pyarrow.csv.write_csv(pa.table(columns), path, pa.csv.WriteOptions(quoting_style="none"))
        job = Job((path,), (streamanova.Hedge("CALL", "STOCK"),))
        ours, peer = medians(timed(lambda: run_job(job)), timed(lambda: pyarrow.csv.read_csv(path)))
    beside = f"`read_csv`: {rate(len(ticks), peer)}"
    yield Row("`analyze` on a CSV", rate(len(ticks), ours), beside, peer / ours, 0.5)
