"""Wrong clocks in a running service, and in a state that the first release was stuck in."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamanova import Ticks
from streamanova.feeds.encoding import messages
from streamanova.model.ticks import concatenate
from streamanova.model.times import DAY, SECOND, to_datetime
from tests.engine.support import (
    INSTRUMENT,
    NAMES,
    TARGET,
    between,
    clean_day,
    row_at,
    shifted,
    story,
)
from tests.engine.test_wrong_clocks import with_burst
from tests.fixtures import make_stuck
from tests.service.support import Desk

STUCK = Path(make_stuck.__file__).with_name("stuck-v1")


@pytest.mark.parametrize("kept", ["checkpoints", "journal"])
def test_a_state_that_is_stuck_ahead_recovers(tmp_path, kept):
    desk = Desk(tmp_path)
    desk.configure(make_stuck.HEDGES)
    shutil.copytree(STUCK / kept, desk.state / kept)
    day = clean_day(start="2026-01-05T14:35Z", seconds="30m")
    rows = np.arange(len(day)).repeat(2)
    symbols = day.symbol[rows] + np.tile([0, 2], len(day)).astype(np.int32)
    ticks = Ticks([*NAMES, "A", "B"], symbols, day.time[rows], day.bid[rows], day.ask[rows])
    with desk.driven() as client:
        client.send(ticks)
        client.hears("heartbeat", ticks=len(ticks))
        end = to_datetime(int(day.time[-1]))
        client.until(lambda: all(e.time == end for e in client.snapshot().estimates))
        estimates = client.snapshot().estimates
    assert [(e.session, e.blocks > 50) for e in estimates] == [("2026-01-05", True)] * 2


def test_the_wall_clock_guards_a_live_feed(tmp_path):
    desk, day = Desk(tmp_path), clean_day(start="2026-01-05T00:00Z", seconds="30m")
    desk.configure('[[hedge]]\ntarget = "T"\ninstrument = "S"\n')
    yesterday = (desk.host.time_ns() // DAY - 1) * DAY
    day = dataclasses.replace(day, time=day.time - day.time[0] + yesterday)
    before, after = day[between(day, 0, 900)], day[between(day, 900, 1e9)]
    wrong = dataclasses.replace(after, time=after.time + make_stuck.TO_2200 * SECOND)
    with desk.driven() as client:
        client.feed(before)
        beats = sum(m.type == "heartbeat" for m in client.heard)  # the timer has run by the next
        client.until(lambda: sum(m.type == "heartbeat" for m in client.heard) > beats + 1)
        client.send(wrong)
        alert = client.hears("alert", kind="wrong_clock")
        client.feed(after)
        (estimate,) = client.snapshot().estimates
    assert (alert.evidence["symbols"], alert.evidence["stamp"][:3]) == (["S", "T"], "220")
    assert story(desk.logged(), "wrong_clock") == ["firing", "recovered"]
    assert estimate.r2 == desk.unbroken(concatenate([before, after]))[1][0].r2


@pytest.mark.parametrize(
    ("ahead", "count"), [(make_stuck.TO_2200 * SECOND, 70), (3600 * SECOND, 70), (DAY, 2)]
)
def test_a_burst_and_a_restart_in_it_leave_the_session_and_its_loss_alone(tmp_path, ahead, count):
    desk, day = Desk(tmp_path), clean_day(seconds="30m")
    desk.configure(
        '[[hedge]]\ntarget = "T"\ninstrument = "S"\ndelta = 0.8\nquantity = 100\nloss_limit = 300\n'
        'adjustments = [{ symbol = "S", time = 2026-01-05T14:55:00Z, amount = 2 }]\n'
    )
    day = shifted(day, between(day, 600, 1e9, TARGET), -8.0)
    day = shifted(day, between(day, 1500, 1e9, INSTRUMENT), 2.0)
    dirty = with_burst(day, [INSTRUMENT], ahead, count, 1000)
    middle = row_at(day, 1000, INSTRUMENT) + 1 + count // 2
    for part in dirty[:middle], dirty[middle:]:
        with desk.driven() as client:
            for frames in messages(part, desk.format, by_symbol=False):  # as they are, unsorted
                client.socket.send_multipart(frames)
            client.hears("heartbeat", ticks=len(part))
            client.reaches(part.time[part.symbol == TARGET][-1])
            (estimate,) = client.snapshot().estimates
    alerts, (want,) = desk.unbroken(day)
    assert (estimate.r2, estimate.money) == (want.r2, want.money)
    assert [a for a in desk.logged() if a.kind != "wrong_clock"] == alerts
    assert (story(alerts, "loss_limit"), story(alerts, "adjusted")) == (["firing"], ["firing"])
    assert story(desk.logged(), "wrong_clock") == (["firing", "recovered"] if count > 2 else [])
