"""The service and the front take all of their time, sockets and threads from their host."""

import errno
import subprocess
import threading
import time

import numpy as np
import pytest
import zmq

from streamanova.model.times import DAY
from streamanova.storage.archive import Archive
from tests.cluster.driven import DrivenFront
from tests.service import trading
from tests.service.driven import DrivenHost, DrivenService
from tests.service.support import Desk


def day_of_faults(folder, program, **options):
    desk, random = Desk(folder), np.random.default_rng(3)
    desk.host = host = DrivenHost(trading.OPEN)
    feed = f'name = "in"\nbind = "{desk.inlet}"\nsocket = "pull"\nformat = "packed"'
    desk.configure(trading.BOOK, feed=feed)
    tomorrow = trading.ticks()[list(range(50))]
    tomorrow.time += DAY
    events = [*trading.events(), tomorrow]
    for start in range(0, len(events), 300):
        with desk.driven(program, **options) as client:
            for row in range(start, start + 300, 20):
                client.send_events(events[row : row + 20])
                host.failing = {desk.state: errno.ENOSPC} if random.random() < 0.2 else {}
                if random.random() < 0.1:
                    client.control.reload()
                if random.random() < 0.1 and program is DrivenFront:
                    list(client.service.fleet.shards.values())[-1].kill()
                host.advance(1)
            host.failing = {}
            host.advance(3)
            if random.random() < 0.5:
                client.service.kill()
    return desk.logged(), Archive(desk.state).finals()


@pytest.mark.parametrize("options", [{}, {"shards": 2}])
def test_a_seeded_day_of_faults_repeats_with_no_thread_process_socket_or_sleep(
    tmp_path_factory, monkeypatch, options
):
    for owner, name in (
        (threading.Thread, "start"),
        (subprocess.Popen, "__init__"),
        (zmq.Context, "socket"),
        (time, "sleep"),
    ):
        monkeypatch.setattr(owner, name, lambda *_, name=name, **__: pytest.fail(f"{name} called"))
    program = DrivenFront if options else DrivenService
    first, second = (
        day_of_faults(tmp_path_factory.mktemp("d"), program, **options) for _ in range(2)
    )
    assert first == second
    alerts, finals = first
    assert {"disk_full", "over_budget"} <= {alert.kind for alert in alerts}
    assert ("shard_lost" in {alert.kind for alert in alerts}) == bool(options)
    assert len(finals) == 3
