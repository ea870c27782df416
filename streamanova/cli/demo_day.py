"""A simulated day through a feed, the service and a view, each on its own thread and socket."""

import contextlib
import sys
import threading
import webbrowser
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from streamanova.cli import demo_book
from streamanova.config.dashboard import DashboardConfig
from streamanova.config.service import parse_config
from streamanova.engine import regime
from streamanova.feeds.replay import Replayer
from streamanova.model.messages import Estimate, Heartbeat
from streamanova.model.ticks import Ticks
from streamanova.model.times import to_datetime
from streamanova.service.control import Control
from streamanova.service.service import Service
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


def run_demo(speed: float, seed: int, web: bool) -> None:
    """A signal stops the service, and with it the rest."""
    with contextlib.closing(Control()) as control, control.from_signals(reloads=False):
        print("Starting. A first run takes a while to compile the kernels.", file=sys.stderr)
        _run_day(speed, seed, web, control)


def _run_day(speed: float, seed: int, web: bool, control: Control) -> None:
    stop = threading.Event()
    regime.load_detector()  # now, or the service would stall for it at its first block
    events = demo_book.day(seed)
    close = to_datetime(max(int(e.time[-1]) for e in events if isinstance(e, Ticks)))
    finished: set[str] = set()

    def stop_at_the_close(message: Any) -> None:
        if isinstance(message, Estimate) and message.time and message.time >= close:
            finished.add(message.hedge)
        elif isinstance(message, Heartbeat) and len(finished) == message.hedges and not web:
            stop.set()  # with a heartbeat, so that the last view counts every tick

    with contextlib.closing(Replayer(_ANY_PORT, format="packed")) as feed:
        sockets = _SOCKETS.format(feed=feed.address, publish=_ANY_PORT)
        config = parse_config((sockets + demo_book.HEDGES).encode())
        with Service(config, control) as service, Subscriber(service.address) as subscriber:
            parts = [service.run, lambda: feed.send(events, speed, stop)]
            if web:
                parts.append(lambda: _serve_page(service.address, stop))
            with _beside(parts, stop, control):
                watch(subscriber, stop=stop, on_message=stop_at_the_close)


@contextlib.contextmanager
def _beside(parts: list[Any], stop: threading.Event, control: Control) -> Iterator[None]:
    """Run them while the block does. It is stopped when the first ends, or when any fails."""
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


def _serve_page(address: str, stop: threading.Event) -> None:
    from streamanova.views.web.server import serve

    def ready(url: str) -> None:
        print(f"The dashboard is at {url} until Ctrl-C.", flush=True)
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    serve(address, DashboardConfig(bind=("127.0.0.1", 0)), stop, ready)
