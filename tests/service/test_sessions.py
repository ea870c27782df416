"""The archive of a real service, and what it says is usual."""

import csv
import io
import os
import shutil
import signal
import statistics
from pathlib import Path

import pytest
from msgspec.structs import replace

from streamanova import read_sessions
from streamanova.model.errors import InputError
from streamanova.model.messages import Selection
from streamanova.model.times import DAY
from streamanova.model.trades import Position
from streamanova.service import archiver
from streamanova.storage import pending
from streamanova.storage.archive import Archive
from streamanova.wire import codec
from streamanova.wire.subscriber import RemoteArchive
from tests.service.days import as_archived, days, held, start_of, unbroken
from tests.service.support import FUND, Desk, cli, printed, running

SHORT = '[[hedge]]\nname = "short"\ntarget = "INDEX"\ninstrument = "FUND"\nsession = "14:00-15:10"'


def assert_archive_is_what_analyze_finds(desk, ticks, closed_days):
    """`ticks` end with the first seconds of one more day, which `analyze` closes too."""
    said = [codec.decode(line) for line in cli("analyze", desk.state, "--json").stdout.splitlines()]
    last = f"2026-01-{5 + closed_days:02}"
    estimates, alerts = as_archived([m for m in said if getattr(m, "session", 0) != last])
    assert len([e for e in estimates if e.final]) == 2 * closed_days
    assert len(alerts) >= 2 * closed_days
    assert held(desk) == (estimates, alerts) == unbroken(desk, ticks)


def test_ten_days_with_a_kill_at_each_write_of_a_close_leave_what_analyze_finds(desk):
    ticks, kept = days(10), 0
    desk.configure(FUND + SHORT, tables="[storage]\ncheckpoint_every = 1")
    for day in range(1, 11):
        close = start_of(ticks, day)
        with desk.driven() as client:
            client.feed(ticks[kept : close - 20])
            desk.host.writes_until_kill = day
            client.send(ticks[close - 20 : close + 20])
            desk.host.advance(10)
            assert not client.alive()
        kept = sum(map(len, desk.journalled()))
    with desk.driven() as client:
        client.feed(ticks[kept:])
    assert_archive_is_what_analyze_finds(desk, ticks, 10)


def test_a_real_service_that_is_killed_while_its_worker_writes_loses_no_session(desk):
    ticks, archive = days(2), desk.state / "archive"
    desk.configure(FUND + SHORT, tables="[storage]\ncheckpoint_every = 0.05")
    with running(desk) as client:
        client.feed(ticks[: start_of(ticks, 1) + 20])
        client.until(lambda: [*archive.glob(".*"), *archive.glob("*/*")], 0)
        os.kill(client.pid, signal.SIGKILL)
    with desk.thread() as client:
        client.feed(ticks[sum(map(len, desk.journalled())) :])
    assert_archive_is_what_analyze_finds(desk, ticks, 2)


def test_estimates_say_what_is_usual_also_after_a_restart_and_a_bad_close_is_marked(desk):
    ticks = days(7, bad=6)
    desk.replay(ticks[: start_of(ticks, 5) + 20])
    for folder in "journal", "checkpoints":
        shutil.rmtree(desk.state / folder)
    with desk.driven() as client:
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
    with desk.driven() as client:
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
    with desk.driven() as client:
        client.until(lambda: client.snapshot().estimates[0].usual)
        client.feed(ticks[noon:])
    assert held(desk) == unbroken(desk, ticks)


def test_the_session_that_the_first_release_left_open_is_archived_whole(desk):
    shutil.copytree(Path(__file__).parents[1] / "fixtures/state-v1", desk.state)
    desk.configure((desk.state / "hedges.toml").read_text())
    ticks, logged = desk.journalled(), desk.logged()
    tomorrow = ticks[0][list(range(30))]
    tomorrow.time += DAY
    with desk.driven() as client:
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
    with desk.driven() as client:
        client.until(lambda: not pending.wants_backfill(desk.state))
    assert Archive(desk.state).dates() == ["2026-01-06", "2026-01-07"]


@pytest.mark.parametrize("start", [Desk.driven, Desk.thread], ids=["in process", "in a child"])
def test_an_archive_that_cannot_be_written_is_told_of_and_gets_its_sessions_later(desk, start):
    with start(desk) as client:
        client.hears("heartbeat")
        (desk.state / "archive").touch()
        client.feed(days(1))
        assert "archive" in client.hears("alert", kind="disk_full", state="firing").message
        (desk.state / "archive").unlink()
        client.hears("alert", kind="disk_full", state="resolved")
    assert held(desk) == unbroken(desk, days(1))


def test_a_stop_before_the_archive_is_written_says_so_and_the_next_start_adds_the_day(desk, caplog):
    with desk.driven() as client:
        (desk.state / "archive").touch()
        client.feed(days(1))
    (desk.state / "archive").unlink()
    assert "not in the archive yet" in caplog.text
    assert Archive(desk.state).dates() == []
    caplog.clear()
    with desk.driven() as client:
        client.until(Archive(desk.state).dates)
    assert "not in the archive yet" not in caplog.text
    assert held(desk) == unbroken(desk, days(1))


def test_a_reload_archives_the_session_of_a_removed_hedge_with_its_own_settings(desk):
    with desk.driven() as client:
        client.feed(days(1)[:6000])
        desk.configure(SHORT)
        client.control.reload()
        final = client.hears("estimate", final=True)
    result = read_sessions(desk.state)
    assert result.finals == [replace(final, usual=None)]
    assert result.hedges[0].settings["quantity"] == 10000


@pytest.mark.parametrize("pause", ["none", "archived", "killed"])
def test_a_session_that_wrong_stamps_ended_has_one_close_and_leaves_no_phantom(desk, pause):
    desk.configure('[[hedge]]\nname = "fund"\ntarget = "FUND"\ninstrument = "INDEX"\naccount = "D"')
    ticks = days(1)
    morning, wrong, rest = ticks[:2000], ticks[list(range(2000, 2600))], ticks[2600:]
    wrong.time += 3 * DAY
    with desk.driven() as client:
        client.send_events([Position("D", "FUND", int(ticks.time[0]), 10), morning, wrong])
        if pause != "none":
            client.until(lambda: Archive(desk.state).finals() and Archive(desk.state).statements())
        client.send(rest[:600])
        client.hears("alert", kind="session_resumed", hedge="fund")
        desk.host.advance(1)
        assert Archive(desk.state).finals() == Archive(desk.state).statements() == []
        course = client.snapshot("fund").estimates
        assert course[0].time.timestamp() - ticks.time[0] / 1e9 <= 60
        assert {estimate.session for estimate in course} == {"2026-01-05"}
        if pause == "killed":
            client.service.kill()
    desk.replay(rest[600:])
    archive, close = Archive(desk.state), ticks.time[start_of(ticks, 1) - 1] / 1e9
    (final,), (statement,) = archive.finals(), archive.statements()
    assert (final.time.timestamp(), statement.time, archive.dates()) == (
        close,
        final.time,
        ["2026-01-05"],
    )
    assert statement.pnl == pytest.approx(final.money.pnl)
    times = [estimate.time.timestamp() for estimate in archive.estimates()]
    assert times[0] - ticks.time[0] / 1e9 <= 60 and times[-1] == close


def test_waiting_ticks_go_before_the_archive_but_not_for_ever(desk):
    ticks = days(1)
    close = start_of(ticks, 1)
    desk.configure(format="json")
    with desk.driven() as client:
        client.feed(ticks[close - 20 : close])
        client.send(ticks[close:])
        for _ in range(30_000):
            client.socket.send(b'{"symbol": "OTHER", "time": 1767709900, "price": 5}')
        archived = []
        for _ in range(12):  # each turn takes a second, and leaves messages unread
            desk.host.sleep(1)
            client.service.take_turn()
            archived.append(len(Archive(desk.state).finals()))
    assert archived == 11 * [0] + [1]
