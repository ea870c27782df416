"""What a hedge and an estimate cost a shard and the front: `python -m benchmarks.cluster_costs`.

A book of separate hedges runs with `--workers 1`. Every symbol ticks once a round, through the
front's relay, and a subscriber takes every estimate. Costs are the differences between a large book
and a small one, so what a process needs anyway is left out.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import zmq

from streamanova import Subscriber
from streamanova.feeds.encoding import messages
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND

SMALL, LARGE = 10, 5000
WARM_UP_TICKS, ROUNDS, ROUND_SECONDS = 600, 10, 1.0
START = 1_767_625_200  # seconds


class Market:
    def __init__(self, hedges: int, socket: zmq.Socket) -> None:
        self._names = [f"{leg}{n}" for leg in "TI" for n in range(hedges)]
        self._socket, self.now = socket, START
        self._prices, self._random = np.full((2, hedges), 100.0), np.random.default_rng(0)

    def tick(self) -> None:
        self.now += 1
        self._prices += 0.01 * self._random.standard_normal(self._prices.shape[1])
        prices, count = self._prices.ravel(), len(self._names)
        symbols, times = np.arange(count, dtype=np.int32), np.full(count, self.now * SECOND)
        for _, body in messages(
            Ticks(self._names, symbols, times, prices, prices), "packed", False
        ):
            self._socket.send(body)


def cpu(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def drain(socket: zmq.Socket, seconds: float) -> list[int]:
    sizes, end = [], time.monotonic() + seconds
    while socket.poll(max(1000 * (end - time.monotonic()), 0)):
        sizes.append(len(socket.recv_multipart()[1]))
    return sizes


def has_reached(client: Subscriber, seconds: int) -> bool:
    latest = client.snapshot("T0:I0", 60).estimates[-1].time
    return latest is not None and latest.timestamp() >= seconds


def measure(hedges: int, folder: Path, context: zmq.Context) -> dict[str, float]:
    feed, out = f"ipc://{folder}/feed", f"ipc://{folder}/out"
    book = "".join(f'[[hedge]]\ntarget = "T{n}"\ninstrument = "I{n}"\n' for n in range(hedges))
    (config := folder / "book.toml").write_text(
        f'state_dir = "state"\n[[feed]]\nconnect = "{feed}"\nsocket = "pull"\nformat = "packed"\n'
        f'[publish]\nbind = "{out}"\nevery = {ROUND_SECONDS}\n{book}'
    )
    command = [sys.executable, "-m", "streamanova", "run", config, "--workers", "1"]
    front = psutil.Popen(command)
    try:
        with context.socket(zmq.PUSH) as push, context.socket(zmq.SUB) as sub:
            push.bind(feed)
            market = Market(hedges, push)
            for step in range(1, WARM_UP_TICKS + 1):
                market.tick()
                if step % 50 == 0 and hedges == LARGE:
                    time.sleep(1)  # or the relay would overflow
            with Subscriber(out) as client:
                while not has_reached(client, market.now):
                    time.sleep(1)
            children = front.children(recursive=True)
            (shard,) = (p for p in children if "streamanova.cluster.shard" in p.cmdline())
            sub.rcvhwm = 0
            sub.subscribe("estimate|")
            sub.connect(out)
            drain(sub, 3 * ROUND_SECONDS)
            before, sizes = (cpu(front), cpu(shard)), []
            for _ in range(ROUNDS):
                market.tick()
                sizes += drain(sub, ROUND_SECONDS)
            sizes += drain(sub, ROUND_SECONDS)
            found = {
                "estimates": len(sizes),
                "bytes": float(np.mean(sizes)),
                "front cpu": cpu(front) - before[0],
                "shard cpu": cpu(shard) - before[1],
                "front memory": front.memory_info().rss,
                "shard memory": shard.memory_info().rss,
                "worker memory": shard.parent().memory_info().rss,
            }
            with Subscriber(out) as client:
                before_snapshot = cpu(front)
                client.snapshot(timeout=60)
                return found | {"snapshot": cpu(front) - before_snapshot}
    finally:
        front.terminate()
        front.wait()


def main() -> None:
    with zmq.Context() as context, tempfile.TemporaryDirectory() as one:
        context.linger = 0
        small = measure(SMALL, Path(one), context)
        with tempfile.TemporaryDirectory() as other:
            large = measure(LARGE, Path(other), context)
    more = {key: large[key] - small[key] for key in large}
    for who in "shard", "front":
        print(
            f"{who}: {small[f'{who} memory'] / 1e6:.0f} MB, "
            f"and {more[f'{who} memory'] / (LARGE - SMALL) / 1e3:.1f} kB a hedge; "
            f"{1e6 * more[f'{who} cpu'] / more['estimates']:.0f} µs of CPU an estimate"
        )
    print(f"worker: {small['worker memory'] / 1e6:.0f} MB")
    print(f"{large['estimates']:,} estimates of {large['bytes']:.0f} bytes")
    print(f"a snapshot of the book: {1e6 * large['snapshot'] / LARGE:.0f} µs of the front a hedge")


if __name__ == "__main__":
    main()
