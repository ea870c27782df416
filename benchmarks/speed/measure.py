"""Timing, rows of the table, and a real service to measure."""

import contextlib
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

ANY_PORT = "tcp://127.0.0.1:0"


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float | None = None
    least: float | None = None
    most: float | None = None

    def cells(self) -> list[str]:
        ratio = "" if self.ratio is None else f"{self.ratio:.3g}"
        target = verdict = ""
        if self.ratio is not None and (self.least or self.most):
            target = f"≥ {self.least:g}" if self.least else f"≤ {self.most:g}"
            holds = (self.least or 0) <= self.ratio <= (self.most or self.ratio)
            verdict = "holds" if holds else "**missed**"
        return [self.work, self.ours, self.peer, ratio, target, verdict]

    def with_ratio(self) -> str:
        return self.ours if self.ratio is None else f"{self.ours} ({self.ratio:.3g})"


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return seconds


def medians(*trials: Callable[[], float], rounds: int = 5) -> list[float]:
    """Each trial's median. They take turns, so that a busy moment hits all of them alike."""
    results = [[trial() for trial in trials] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def rate(count: float, seconds: float) -> str:
    return f"{count / seconds / 1e6:.3g} M/s"


def config_text(feed: str, hedges: str, state_dir: str, feed_keys: str = "") -> str:
    return (
        f'state_dir = "{state_dir}"\n[[feed]]\nconnect = "{feed}"\n{feed_keys}\n'
        f'[publish]\nbind = "{ANY_PORT}"\n{hedges}'
    )


@contextlib.contextmanager
def running_service(
    feed: str, hedges: str, disk: str | None = None, feed_keys: str = ""
) -> Iterator[tuple[subprocess.Popen[bytes], str]]:
    """`streamanova run` with its state under `disk`: the process and its address, once ready."""
    with tempfile.TemporaryDirectory(dir=disk) as folder:
        config, log = Path(folder, "book.toml"), Path(folder, "log")
        config.write_text(config_text(feed, hedges, "state", feed_keys))
        command = [sys.executable, "-m", "streamanova", "run", config]
        with log.open("wb") as file, subprocess.Popen(command, stderr=file) as process:
            try:
                while not (ready := re.search(r"publishing on (\S+)", log.read_text())):
                    if process.poll() is not None:
                        raise RuntimeError(log.read_text())
                    time.sleep(0.005)
                yield process, ready[1]
            finally:
                process.terminate()
