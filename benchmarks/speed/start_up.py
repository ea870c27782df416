"""How long commands take to start, beside importing numpy."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

from benchmarks.speed.measure import Row, medians, running_service, timed
from benchmarks.speed.service import HEDGE, publisher


def _python(*arguments: str) -> Callable[[], float]:
    return timed(
        lambda: subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    )


def _until_ready() -> float:
    with publisher() as out:
        start = time.perf_counter()
        with running_service(out.last_endpoint.decode(), HEDGE):
            return time.perf_counter() - start


def first_result() -> Iterator[Row]:
    """With an empty cache of compiled kernels, as just after installing."""
    program = "import streamanova as s; d = s.simulate(); s.analyze(d.time, d.target, d.instrument)"
    with tempfile.TemporaryDirectory() as cache:
        environment, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", program], check=True, env=environment, stderr=subprocess.DEVNULL
        )
    seconds = time.perf_counter() - start
    yield Row(
        "The first result, compiling included", f"{seconds:.0f} s", "40 s", seconds / 40, most=1
    )


def start_up() -> Iterator[Row]:
    _until_ready()  # compiles, if need be
    numpy, usage, ready = medians(
        _python("-c", "import numpy"), _python("-m", "streamanova", "--help"), _until_ready
    )
    peer = f"`import numpy`: {numpy * 1000:.0f} ms"
    yield Row("`--help`", f"{usage * 1000:.0f} ms", peer, usage / numpy, most=2)
    yield Row("`run` ready, once compiled", f"{ready * 1000:.0f} ms", peer, ready / numpy, most=20)
