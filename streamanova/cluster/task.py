"""The long-running Dask task that keeps one shard.

The shard is a child of the worker, not a thread of it. So it has a core to itself even when a
rerun puts two on one worker, and the worker stays free to answer its scheduler.
"""

import logging
import subprocess
import sys
import threading
from typing import IO, Any

import msgspec
from distributed import Status, get_worker, secede

from streamanova.cluster.plan import Orders, Report

_GLANCE = 0.1  # seconds
_LEAVING = (Status.closing, Status.closed, Status.failed)


def keep_shard(shard: int, encoded_orders: bytes) -> None:
    """Returns when the shard has ended. It is told to when nobody wants this task any more."""
    worker = get_worker()
    key = worker.get_current_task()
    orders = msgspec.json.decode(encoded_orders, type=Orders)
    orders.host = worker.ip

    def tell(report: Report) -> None:
        worker.log_event(orders.front, [shard, msgspec.json.encode(report).decode()])

    secede()
    tell(Report("starting", worker.address))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "streamanova.cluster.shard"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as child:
        assert child.stdin and child.stdout
        child.stdin.write(msgspec.json.encode(orders) + b"\n")
        child.stdin.flush()
        reader = threading.Thread(target=_pass_on, args=(child.stdout, tell), daemon=True)
        reader.start()
        while reader.is_alive() and _is_wanted(worker, key):
            reader.join(_GLANCE)
        child.stdin.close()
        reader.join()
    tell(Report("ended", f"its process ended with status {child.returncode}"))


def _is_wanted(worker: Any, key: object) -> bool:
    """Dask cannot interrupt a thread. It only marks the task, as when the front has died."""
    task = worker.state.tasks.get(key)
    return task is not None and task.state != "cancelled" and worker.status not in _LEAVING


def _pass_on(lines: IO[bytes], tell: Any) -> None:
    for line in lines:
        try:
            tell(msgspec.json.decode(line, type=Report))
        except (msgspec.MsgspecError, UnicodeDecodeError):  # a traceback, say
            tell(Report("log", line.decode(errors="replace").rstrip(), logging.ERROR))
