"""The archive of a real service, and what it says is usual."""

import csv
import io
import os
import shutil
import signal
import statistics
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from streamanova import read_sessions
from streamanova.model.errors import InputError
from streamanova.model.messages import Selection
from streamanova.model.times import DAY
from streamanova.service import archiver
from streamanova.storage import pending
from streamanova.storage.archive import Archive
from streamanova.wire import codec
from streamanova.wire.subscriber import RemoteArchive
from tests.service.days import as_archived, days, held, start_of, unbroken
from tests.service.support import FUND, cli, printed, running

SHORT = '[[hedge]]\nname = "short"\ntarget = "INDEX"\ninstrument = "FUND"\nsession = "14:00-15:10"'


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
            else:  # while the archiver writes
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
        monkeypatch.setattr(archiver, "MOST_MESSAGES", 100)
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


def test_the_session_that_the_first_release_left_open_is_archived_whole(desk):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/state-v1", desk.state)
    desk.configure((desk.state / "hedges.toml").read_text())
    ticks, logged = desk.journalled(), desk.logged()
    tomorrow = ticks[0][list(range(30))]
    tomorrow.time += DAY
    with desk.thread() as client:
        client.feed(tomorrow)
        client.until(lambda: len(Archive(desk.state).finals()) == 2)
    estimates, alerts = held(desk)
    course = [e.time.timestamp() for e in estimates if e.hedge == "fund"]
    assert course[0] - ticks[0].time[0] / 1e9 <= 60
    assert course[-1] >= ticks[-1].time[-1] / 1e9
    assert len(course) > 160  # of three hours with a gap of ten minutes
    fired, ended = ({a.id for a in alerts if a.state == s} for s in ("firing", "resolved"))
    assert {alert.id for alert in logged} <= fired == ended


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
    monkeypatch.setattr(archiver, "_FIRST_RETRY", 0.1)
    with desk.thread() as client:
        (desk.state / "archive").touch()
        client.feed(days(1))
        assert "archive" in client.hears("alert", kind="disk_full", state="firing").message
        (desk.state / "archive").unlink()
        client.hears("alert", kind="disk_full", state="resolved")
    assert held(desk) == unbroken(desk, days(1))


def test_a_stop_that_cannot_wait_for_the_archive_says_so_and_the_next_start_adds_the_day(
    desk, caplog, monkeypatch
):
    monkeypatch.setattr(archiver, "_STOP_PATIENCE", 0)
    monkeypatch.setattr(archiver.Archiver, "poll", lambda _: None)
    desk.replay(days(1))
    assert "not in the archive yet" in caplog.text
    assert Archive(desk.state).dates() == []
    monkeypatch.undo()
    caplog.clear()
    with desk.thread() as client:
        client.until(Archive(desk.state).dates)
    assert "not in the archive yet" not in caplog.text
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
