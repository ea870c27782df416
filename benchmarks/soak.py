"""Memory and disk of the real service over many sessions of a packed feed. For Linux.

    python benchmarks/soak.py [--ticks 50000000]

Exits with 1 if a tick is lost, if the peak memory of the sessions after the first differs by more
than 10%, or if the journal passes its bound.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from streamanova import Subscriber
from streamanova.feeds.formats import packed
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, SECOND, to_datetime

SESSIONS, HEDGES, BATCH = 10, 20, 5000
IN_FLIGHT = 40  # batches; a feed that ran far ahead would measure only the queue
MOST_GROWTH, MOST_JOURNAL = 1.1, 200_000_000
FIRST_OPEN, SESSION_LENGTH = 1_767_623_400 * SECOND, 23_400 * SECOND
NAMES = ["INDEX", *(f"FUND{number}" for number in range(HEDGES))]


def configuration(folder: Path) -> str:
    hedges = (f'[[hedge]]\ntarget = "{name}"\ninstrument = "INDEX"\n' for name in NAMES[1:])
    return f"""
state_dir = "state"
[[feed]]
connect = "ipc://{folder}/in"
socket = "pull"
format = "packed"
queue = {IN_FLIGHT}
[publish]
bind = "ipc://{folder}/out"
[storage]
max_size = {MOST_JOURNAL}
[defaults]
tolerance = 0.05
quantity = 1000
budget = 300
{"".join(hedges)}"""


def session(day: int, batches: int) -> Iterator[Ticks]:
    """Funds that follow an index, each with more risk of its own than the one before."""
    random, step = np.random.default_rng(day), SESSION_LENGTH // (batches * BATCH)
    move = (batches * BATCH) ** -0.5
    levels, own_risk = np.zeros(len(NAMES)), np.linspace(0, 0.6, len(NAMES))
    own_risk[0] = 1
    rows = np.arange(BATCH)
    for batch in range(batches):
        paths = levels + np.cumsum(random.normal(0, move, (BATCH, len(NAMES))) * own_risk, axis=0)
        levels, symbol = paths[-1], random.integers(0, len(NAMES), BATCH, np.int32)
        mid = 100 + paths[:, 0] + np.where(symbol, paths[rows, symbol], 0)
        stamps = FIRST_OPEN + day * DAY + (batch * BATCH + rows) * step
        yield Ticks(NAMES, symbol, stamps, mid - 0.005, mid + 0.005)


def resident_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmRSS:")[2].split()[0])


def size_of(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*.*"):
        with contextlib.suppress(FileNotFoundError):  # retention is at work
            total += path.stat().st_size
    return total


def soak(folder: Path, pid: int, batches: int) -> bool:
    memory, journal = [], []
    with Subscriber(f"ipc://{folder}/out") as subscriber, zmq.Context() as context:
        feed = context.socket(zmq.PUSH)
        feed.sndhwm, feed.sndtimeo, feed.linger = IN_FLIGHT, 120_000, 0
        feed.bind(f"ipc://{folder}/in")
        print("session  peak memory MB  peak journal MB  state_dir MB")
        for day in range(SESSIONS):
            samples = []
            for ticks in session(day, batches):
                feed.send(packed.encode(ticks))
                samples.append((resident_bytes(pid), size_of(folder / "state/journal")))
            while subscriber.receive(0):
                pass
            peak_memory, peak_journal = np.max(samples, axis=0)
            memory.append(peak_memory)
            journal.append(peak_journal)
            sizes = np.array([peak_memory, peak_journal, size_of(folder / "state")]) / 1e6
            print("{:7} {:15.1f} {:16.1f} {:13.1f}".format(day + 1, *sizes), flush=True)
        last, deadline = to_datetime(int(ticks.time[-1])), time.monotonic() + 60
        while time.monotonic() < deadline:
            subscriber.receive(1)
            if (heartbeat := subscriber.heartbeat) and heartbeat.feed_time == last:
                break
        feed.close()
    assert heartbeat is not None
    sent, growth = SESSIONS * batches * BATCH, max(memory[1:]) / min(memory[1:])
    print(f"{heartbeat.ticks:,} of {sent:,} ticks applied, {heartbeat.alerts:,} alert messages")
    print(f"memory after the first session: within {growth - 1:.1%}")
    print(f"journal: at most {max(journal) / 1e6:.1f} of {MOST_JOURNAL / 1e6:.0f} MB")
    return heartbeat.ticks == sent and growth <= MOST_GROWTH and max(journal) <= MOST_JOURNAL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=50_000_000)
    batches = max(parser.parse_args().ticks // (SESSIONS * BATCH), 1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "soak.toml").write_text(configuration(folder))
        command = [sys.executable, "-m", "streamanova", "run", str(folder / "soak.toml")]
        with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log) as service:
            try:
                passed = soak(folder, service.pid, batches)
            finally:
                service.terminate()
        if service.returncode:
            print((folder / "log").read_text()[-2000:], file=sys.stderr)
    return 0 if passed and service.returncode == 0 else 1


if __name__ == "__main__":
    sys.exit(main())
