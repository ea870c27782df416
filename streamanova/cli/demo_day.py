"""A simulated day through a feed, the service and a view, each on its own thread and socket."""

import contextlib
import sys
import threading
import webbrowser
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from streamanova.config.dashboard import DashboardConfig
from streamanova.config.service import parse_config
from streamanova.engine import regime
from streamanova.feeds.replay import Replayer
from streamanova.model.messages import Estimate, Heartbeat
from streamanova.model.source import MarketEvent, interleave
from streamanova.model.ticks import SymbolTable, Ticks, concatenate
from streamanova.model.times import to_datetime
from streamanova.model.trades import Position
from streamanova.service.control import Control
from streamanova.service.service import Service
from streamanova.simulator import simulate, simulate_options
from streamanova.views.terminal.watch import watch
from streamanova.wire.subscriber import Subscriber

_ANY_PORT = "tcp://127.0.0.1:0"
_SOCKETS = """
[[feed]]
connect = "{feed}"
format = "packed"

[publish]
bind = "{publish}"
every = 0.2
"""
_HEDGES = """
[defaults]
tolerance = 0.01
session = "09:30-16:00"
timezone = "America/New_York"

[[account]]
name = "FIRM"
of = "*"
budget = 20_000
loss_limit = 60_000

[[account]]
name = "METALS"
budget = 2500
loss_limit = 8000

[[hedge]]
name = "perfect call"
target = "CALL"
instrument = "STOCK"
delta = "CALL.DELTA"
quantity = -200
target_multiplier = 100

[[hedge]]
name = "breaks at midday"
target = "FUND"
instrument = "INDEX"
quantity = 10000
budget = 5000

[[hedge]]
name = "lifted by a fill"
target = "SHARES"
instrument = "FUTURE"
account = "DESK"
budget = 2500

[[hedge]]
name = "lacks an instrument"
target = "AIRLINE"
instrument = "MARKET"
candidates = ["GOLD", "OIL"]
quantity = 5000
tolerance = 0.1

[[hedge]]
name = "short options"
target = "*"
instrument = "BANK"
account = "OPTIONS"
budget = 5000

[contracts]
BANK = { cost = 0.01, lot = 100 }
"BANK_*" = { multiplier = 100 }
"""


def run_demo(speed: float, seed: int, web: bool) -> None:
    """A signal stops the service, and with it the rest."""
    with contextlib.closing(Control()) as control, control.from_signals(reloads=False):
        print("Starting. A first run takes a while to compile the kernels.", file=sys.stderr)
        _run_day(speed, seed, web, control)


def _run_day(speed: float, seed: int, web: bool, control: Control) -> None:
    stop = threading.Event()
    regime.load_detector()  # now, or the service would stall for it at its first block
    events = _simulate_day(seed)
    close = to_datetime(max(int(e.time[-1]) for e in events if isinstance(e, Ticks)))
    finished: set[str] = set()
    notices: list[str] = []

    def stop_at_the_close(message: Any) -> None:
        if isinstance(message, Estimate) and message.time and message.time >= close:
            finished.add(message.hedge)
        elif isinstance(message, Heartbeat) and len(finished) == message.hedges and not web:
            stop.set()  # with a heartbeat, so that the last view counts every tick

    with contextlib.closing(Replayer(_ANY_PORT, format="packed")) as feed:
        sockets = _SOCKETS.format(feed=feed.address, publish=_ANY_PORT)
        config = parse_config((sockets + _HEDGES).encode())
        with (
            Service(config, control) as service,
            Subscriber(service.address, statements=True) as subscriber,
        ):
            parts = [service.run, lambda: feed.send(events, speed, stop)]
            if web:
                parts.append(lambda: _serve_page(service.address, stop, notices))
            with _in_background(parts, stop, control):
                watch(
                    subscriber,
                    stop=stop,
                    on_message=stop_at_the_close,
                    footer=lambda: " ".join(notices),
                )


@contextlib.contextmanager
def _in_background(parts: list[Any], stop: threading.Event, control: Control) -> Iterator[None]:
    """Run `parts` in threads during the block. Sets `stop` when the first ends or any fails."""
    with ThreadPoolExecutor(len(parts)) as threads:
        futures = [threads.submit(part) for part in parts]
        futures[0].add_done_callback(lambda _: stop.set())
        for future in futures:
            future.add_done_callback(lambda done: stop.set() if done.exception() else None)
        try:
            yield
        finally:
            stop.set()
            control.stop()
    for future in futures:
        future.result()


def _serve_page(address: str, stop: threading.Event, notices: list[str]) -> None:
    from streamanova.views.web.server import serve

    def ready(url: str) -> None:
        notices.append(f"The dashboard is at {url} until Ctrl-C.")
        print(notices[-1], flush=True)
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    serve(address, DashboardConfig(bind=("127.0.0.1", 0)), stop, ready)


def _simulate_day(seed: int) -> list[MarketEvent]:
    """The ticks of all the hedges in time order, with the accounts' trades among them."""
    shares = simulate("drifting_ratio", seed=seed + 2, r2=0.998, ratio_sd=0.03)
    airline = simulate("several", seed=seed + 3, ratios=[0.8, 0, -0.4], r2=0.995)
    options = simulate_options(stock="BANK", account="OPTIONS", seed=seed + 4)
    ticks = _merge_by_time(
        options.ticks,
        simulate("call", seed=seed).ticks("CALL", "STOCK", "CALL.DELTA"),
        simulate("midday_break", seed=seed + 1, r2_before=0.998).ticks("FUND", "INDEX"),
        shares.ticks("SHARES", "FUTURE"),
        airline.ticks("AIRLINE", "MARKET", other_symbols=["GOLD", "OIL"]),
    )
    desk = shares.desk("SHARES", "FUTURE", quantity=10_000, rehedge_every="20m", lift_at=0.7)
    gold = Position("METALS", "GOLD", int(ticks.time[0]), 500)  # in no hedge, but in the firm
    trades = sorted([gold, *desk.trades, *options.trades], key=lambda trade: trade.time)
    return list(interleave([ticks], [t for t in trades if t.time <= ticks.time[-1]]))


def _merge_by_time(*markets: Ticks) -> Ticks:
    table = SymbolTable()
    for ticks in markets:
        codes = np.array([table.code(name) for name in ticks.names], np.int32)
        ticks.names, ticks.symbol = table.names, codes[ticks.symbol]
    every = concatenate(markets)
    order = np.argsort(every.time, kind="stable")
    return every[order[every.time[order] < every.time.max()]]  # the session ends before 16:00:00
