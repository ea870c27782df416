"""The archive of a real service, and what it says is usual."""

import csv
import io
import os
import shutil
import signal
import statistics
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from streamanova import Monitor, read_sessions, simulate
from streamanova.config.service import load_config
from streamanova.model.errors import InputError
from streamanova.model.messages import Selection
from streamanova.model.ticks import concatenate
from streamanova.model.times import DAY
from streamanova.service import archivist, recall
from streamanova.storage import pending
from streamanova.storage.archive import Archive
from streamanova.wire import codec
from streamanova.wire.remote_archive import RemoteArchive
from tests.service.support import FUND, cli, printed, running

SHORT = '[[hedge]]\nname = "short"\ntarget = "INDEX"\ninstrument = "FUND"\nsession = "14:00-15:10"'


@cache
def days(count, bad=None):
    """An hour of each day, and then the first seconds of the next, which close the last."""
    each = []
    for day in range(count + 1):
        r2, seconds = 0.3 if day == bad else 0.9, "1h" if day < count else "10s"
        each.append(simulate("linear", r2=r2, seconds=seconds, seed=day).ticks("FUND", "INDEX"))
        each[-1].time += day * DAY
    return concatenate(each)


def start_of(ticks, day):
    return int(np.searchsorted(ticks.time, ticks.time[0] + day * DAY))


def as_archived(messages):
    """The estimates and alerts of the sessions that close, in the archive's order."""
    closed = {(m.hedge, m.session): m for m in messages if m.type == "estimate" and m.final}
    estimates = [m for m in messages if m.type == "estimate" and (m.hedge, m.session) in closed]
    alerts = [m for m in messages if m.type == "alert" and (m.hedge, f"{m.since:%F}") in closed]
    return (
        sorted(estimates, key=lambda e: (e.session, e.hedge)),
        sorted(alerts, key=lambda a: (a.time, a.hedge)),
    )


def held(desk):
    archive = Archive(desk.state)
    return archive.estimates(usual=False), archive.alerts()


def unbroken(desk, ticks):
    return as_archived(Monitor(load_config(desk.config).hedge).update(ticks))


def test_ten_days_with_kills_at_random_moments_leave_what_analyze_finds(desk):
    ticks, random = days(10), np.random.default_rng(14)
    desk.configure(FUND + SHORT, tables="[storage]\ncheckpoint_every = 0.05")
    drafts = desk.state / "archive"
    kept = 0
    for day in range(1, 11):
        close = start_of(ticks, day)
        with running(desk) as client:
            if day % 3 == 0:  # somewhere in the day
                point = int(random.integers(kept + 20, close - 20))
                client.send(ticks[kept:point], rows=100)
                client.reaches(ticks.time[(kept + point) // 2])
            elif day % 3 == 1:  # as the tick that ends the session comes in
                client.feed(ticks[kept : close - 20])
                client.send(ticks[close - 20 : close + 20], rows=2)
            else:  # while the archivist writes
                before = set(drafts.glob("*/*"))
                client.feed(ticks[kept : close + 20])
                client.until(lambda b=before: [*drafts.glob(".*"), *set(drafts.glob("*/*")) - b], 0)
            os.kill(client.pid, signal.SIGKILL)
        kept = sum(map(len, desk.journalled()))
    with desk.thread() as client:
        client.feed(ticks[kept:])

    said = [codec.decode(line) for line in cli("analyze", desk.state, "--json").stdout.splitlines()]
    estimates, alerts = as_archived([m for m in said if getattr(m, "session", 0) != "2026-01-15"])
    assert len([e for e in estimates if e.final]) == 20
    assert len(alerts) >= 20
    assert held(desk) == (estimates, alerts) == unbroken(desk, ticks)


def test_estimates_say_what_is_usual_also_after_a_restart_and_a_bad_close_is_marked(desk):
    ticks = days(7, bad=6)
    desk.replay(ticks[: start_of(ticks, 5) + 20])
    for folder in "journal", "checkpoints":
        shutil.rmtree(desk.state / folder)
    with desk.thread() as client:
        client.hears("heartbeat")
        client.feed(ticks[start_of(ticks, 5) :])
        bad = client.hears("estimate", final=True, session="2026-01-11")
        good = client.hears("estimate", final=True, session="2026-01-10")
        (now,) = client.snapshot().estimates
    finals = read_sessions(desk.state).finals
    r2s = [final.r2 for final in finals]
    assert (good.usual.sessions, good.usual.unusual) == (5, ())
    assert "r2_low" in bad.usual.unusual
    assert finals[-2:] == [good, bad]
    assert (now.usual.r2, now.usual.r2_least) == (statistics.median(r2s), bad.r2)
    rows = cli("sessions", desk.config).stdout.splitlines()[1:8]
    assert ["unusually low R²" in row for row in rows] == [False] * 6 + [True]


def test_the_commands_and_a_remote_client_read_the_archive_without_a_journal(desk, monkeypatch):
    desk.configure(FUND + SHORT)
    with desk.thread() as client:
        remote, local = RemoteArchive(client.subscriber), Archive(desk.state)
        assert remote.dates() == []
        client.feed(days(3))
        client.until(lambda: len(local.finals()) == 6)
        one = Selection(("fund",), "2026-01-06", "2026-01-06")
        assert remote.dates() == ["2026-01-05", "2026-01-06", "2026-01-07"]
        assert remote.finals(usual=True) == local.finals(usual=True)
        assert remote.estimates(one) == local.estimates(one)
        assert remote.alerts(one) == local.alerts(one) != []
        monkeypatch.setattr(recall, "MOST_MESSAGES", 100)
        with pytest.raises(InputError, match="ask for fewer"):
            remote.estimates()
    page = desk.folder / "day.html"
    rerun = cli("report", desk.state, "--date", "2026-01-07", "--tolerance", 0.37, "-o", page)
    assert rerun.returncode == 0
    assert "2026-01-07" in page.read_text()
    assert "2026-01-06" not in page.read_text()
    shutil.rmtree(desk.state / "journal")

    finals = [e for e in unbroken(desk, days(3))[0] if e.final]
    lines = cli("sessions", desk.state, "--json").stdout.splitlines()
    assert list(map(codec.decode, lines)) == finals
    table = cli("sessions", desk.state, "--csv", "--hedge", "short", "--since", "2026-01-06").stdout
    assert [float(row["r2"]) for row in csv.DictReader(io.StringIO(table))] == [
        finals[3].r2,
        finals[5].r2,
    ]
    assert printed("sessions", desk.state, "--date", "2026-02-01") == []
    assert "fund, short" in cli("sessions", desk.state, "--hedge", "fnud").stderr
    assert cli("report", desk.state, "--date", "2026-01-06", "-o", page).returncode == 0
    assert "2026-01-06" in page.read_text()
    assert "2026-01-05" not in page.read_text()
    assert "2026-01-07, 2026-01-06" in cli("report", desk.state, "-o", page).stderr


def as_before_there_was_an_archive(desk):
    for folder in "archive", pending.FOLDER:
        shutil.rmtree(desk.state / folder, ignore_errors=True)


def test_a_first_start_fills_it_from_the_journal_and_the_open_session_is_whole(desk):
    ticks = days(3)
    noon = (start_of(ticks, 2) + start_of(ticks, 3)) // 4 * 2
    desk.replay(ticks[:noon])
    as_before_there_was_an_archive(desk)
    with desk.thread() as client:
        client.until(lambda: client.snapshot().estimates[0].usual)
        client.feed(ticks[noon:])
    assert held(desk) == unbroken(desk, ticks)


def test_a_session_whose_start_the_journal_has_lost_is_not_passed_off_as_whole(desk):
    ticks = days(3)
    desk.replay(ticks[:2000])
    desk.replay(ticks[2000:])
    desk.files("journal")[0].unlink()
    as_before_there_was_an_archive(desk)
    with desk.thread() as client:
        client.until(lambda: not pending.wants_backfill(desk.state))
    assert Archive(desk.state).dates() == ["2026-01-06", "2026-01-07"]


def test_an_archive_that_cannot_be_written_is_told_of_and_gets_its_sessions_later(
    desk, caplog, monkeypatch
):
    monkeypatch.setattr(archivist, "_FIRST_RETRY", 0.1)
    with desk.thread() as client:
        (desk.state / "archive").touch()
        client.feed(days(1))
        assert "archive" in client.hears("alert", kind="disk_full", state="firing").message
        (desk.state / "archive").unlink()
        client.hears("alert", kind="disk_full", state="resolved")
    assert held(desk) == unbroken(desk, days(1))


def test_a_reload_archives_the_session_of_a_removed_hedge_with_its_own_settings(desk):
    with desk.thread() as client:
        client.feed(days(1)[:6000])
        desk.configure(SHORT)
        client.control.reload()
        final = client.hears("estimate", final=True)
    result = read_sessions(desk.state)
    assert result.finals == [replace(final, usual=None)]
    assert result.hedges[0].settings["quantity"] == 10000
