"""A Dask client, with a cluster of its own on loopback or with someone else's."""

import contextlib
import importlib.metadata
import logging
import re
import signal
import tempfile
from collections.abc import Iterator
from typing import Any

from streamanova.model.errors import ConfigError

CONNECT_SECONDS = 5
_WORKERS_SECONDS = 10
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    # Dask opens its HTTP ports even without a dashboard, so they are left with nothing to serve.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",  # compiling holds the interpreter, which is no fault
    # Dask would give up for good on a worker that is slow to come back.
    "distributed.deploy.lost-worker-timeout": "3650d",
}


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    try:
        import dask
        import distributed
    except ImportError:
        raise ConfigError(
            "--workers and --scheduler need the 'cluster' extra: pip install 'dask[distributed]'"
        ) from None
    for name in "distributed", "distributed.client":  # we report what goes wrong
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_reach(scheduler))
            _check_workers(client, scheduler)
        else:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            scratch = stack.enter_context(tempfile.TemporaryDirectory("-streamanova"))
            with _terminal_signals_blocked():
                cluster = stack.enter_context(_local_cluster(workers, scratch))
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield client


def worker_addresses(client: Any) -> list[str]:
    return sorted(client.nthreads())


def _local_cluster(workers: int | None, scratch: str) -> Any:
    import distributed

    try:
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
        )
    except (RuntimeError, OSError) as error:
        raise ConfigError(f"cannot start {workers} workers: {error.__cause__ or error}") from None


@contextlib.contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """Keep Ctrl-C and hang-ups from processes started meanwhile, so that they stop in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        resource_tracker.ensure_running()  # starting it would unblock SIGINT
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _reach(address: str) -> Any:
    import distributed

    if not re.fullmatch(r"(\w+://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise ConfigError(f"--scheduler {address!r} must be an address such as tcp://HOST:8786")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ConfigError(
            f"cannot reach a Dask scheduler at {address}: {error}. "
            "Is `dask scheduler` running there, with the same TLS settings?"
        ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKERS_SECONDS)
    except TimeoutError:
        raise ConfigError(
            f"the scheduler at {address} has no workers: start some with `dask worker {address}`"
        ) from None
    # The question uses nothing of ours, so a worker that lacks us can still answer it.
    ours = importlib.metadata.version("streamanova")
    answers = client.run(importlib.metadata.version, "streamanova", on_error="return")
    for worker, theirs in answers.items():
        if theirs != ours:
            found = f"streamanova {theirs}" if isinstance(theirs, str) else "no streamanova"
            raise ConfigError(f"worker {worker} has {found}: install {ours} on every worker")
