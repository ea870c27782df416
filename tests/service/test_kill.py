"""The real service, killed again and again."""

import numpy as np
import pytest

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


def driven_until_killed(desk, before, during, random):
    with desk.driven() as client:
        client.send(before, rows=50)
        client.reaches(before.time[-10])
        client.send(during, rows=int(random.integers(2, 20)))
        desk.host.writes_until_kill = int(random.integers(1, 5))
        client.until(lambda: not client.service.alive)


def process_until_killed(desk, before, during, random):
    with running(desk) as client:
        client.send(before, rows=50)
        client.reaches(before.time[-10])
        client.send(during, rows=int(random.integers(2, 20)))


@pytest.mark.parametrize(("run", "kills"), [(driven_until_killed, 20), (process_until_killed, 3)])
def test_kills_change_no_estimate_and_no_alert(desk, run, kills):
    ticks, random = day("6h30m"), np.random.default_rng(5)
    desk.configure(FUND + TWITCHY, tables="[storage]\ncheckpoint_every = 0.02")
    kept = 0
    for share in np.sort(random.uniform(0.01, 0.95, kills)):
        point = max(cut(ticks, share), kept + 20)
        beyond = cut(ticks, point / len(ticks) + 0.005)
        # It dies with the second lot on their way, in its hands or just written.
        run(desk, ticks[kept:point], ticks[point:beyond], random)
        kept = sum(map(len, desk.journalled()))
    with desk.driven() as client:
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
