"""The real service, killed again and again."""

import os
import signal

import numpy as np

from tests.service.support import FUND, cut, day, printed, running

TWITCHY = """
[[hedge]]
name = "twitchy"
target = "INDEX"
instrument = "FUND"
delta = 1.5
quantity = -5000
loss_limit = 300
"""


def test_twenty_kills_change_no_estimate_and_no_alert(desk):
    ticks, random = day("6h30m"), np.random.default_rng(5)
    desk.configure(FUND + TWITCHY, tables="[storage]\ncheckpoint_every = 0.02")
    kept = 0
    for share in np.sort(random.uniform(0.01, 0.95, 20)):
        point = max(cut(ticks, share), kept + 20)
        beyond = cut(ticks, point / len(ticks) + 0.005)
        with running(desk) as client:
            client.send(ticks[kept:point], rows=50)
            client.reaches(ticks.time[point - 10])
            # It dies with these on their way, in its hands or just written.
            client.send(ticks[point:beyond], rows=int(random.integers(2, 20)))
            os.kill(client.pid, signal.SIGKILL)
        kept = sum(map(len, desk.journalled()))
    with running(desk) as client:
        client.feed(ticks[kept:])
        last = client.snapshot()

    journalled = desk.journalled()
    assert np.array_equal(np.concatenate([part.time for part in journalled]), ticks.time)
    assert np.array_equal(np.concatenate([part.bid for part in journalled]), ticks.bid)
    alerts, estimates = desk.unbroken(ticks)
    assert len({alert.kind for alert in alerts}) >= 4
    assert last.estimates == estimates
    assert desk.logged() == alerts == last.history
    again = printed("analyze", desk.state)
    assert sorted(m["id"] for m in again if m.get("state") == "firing") == sorted(
        alert.id for alert in alerts if alert.state == "firing"
    )
