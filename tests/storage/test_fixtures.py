"""State written by earlier releases. tests/fixtures/make_state.py adds a format's folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

import streamanova
from streamanova import Monitor
from streamanova.engine.migrations import State, migrate
from streamanova.model.actions import in_force
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY
from streamanova.model.trades import Fill
from streamanova.service.history import History
from streamanova.service.recovery import capture
from streamanova.storage import actions, checkpoints, shard_layout, state_summary
from tests.service.support import PATIENCE, Desk, printed
from tests.storage import close_session

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDERS = sorted(FIXTURES.glob("state-v*"))
with_accounts = pytest.mark.parametrize("desk", FOLDERS[1:], indirect=True, ids=lambda f: f.name)
EXACT = ("hedge", "time", "gaps", "target_price")
# A later release may refine how it gets these from ticks.
ESTIMATED = ("rho", "error", "total", "r2")


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def desk(request, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("d"))
    shutil.copytree(request.param, desk.state)
    desk.configure((desk.state / "hedges.toml").read_text())
    desk.expected = json.loads((desk.state / "expected.json").read_text())
    return desk


def assert_same_figures(estimates, expected, within=0.1):
    for found, wanted in zip(json.loads(msgspec.json.encode(estimates)), expected, strict=True):
        assert [found[key] for key in EXACT] == [wanted[key] for key in EXACT]
        for key in ESTIMATED:
            assert found[key] == (wanted[key] and pytest.approx(wanted[key], rel=within))
        assert found["anova"]["zz_hat"] == pytest.approx(wanted["anova"]["zz_hat"], rel=1e-9)


def test_there_are_fixtures():
    assert [folder.name for folder in FOLDERS[:2]] == ["state-v1", "state-v2"]


def test_the_checkpoint_alone_has_its_figures(desk):
    shutil.rmtree(desk.state / "journal")
    with desk.driven() as client:
        session = client.snapshot("fund").estimates
    assert len(session) > 4
    expected = desk.expected["at_checkpoint"]["estimates"][0]
    assert_same_figures(session[-1:], [expected], within=1e-9)
    assert session[-1].blocks == expected["blocks"]


def assert_same_money(estimates, expected):
    for found, wanted in zip(estimates, expected, strict=True):
        money, then = found.money, wanted["money"]
        assert (money.basis, money.fills) == (then["basis"], then["fills"])
        assert money.positions == pytest.approx(then["positions"])
        assert money.pnl == pytest.approx(then["pnl"])
        assert money.overnight_pnl == pytest.approx(then["overnight_pnl"])


@with_accounts
@pytest.mark.parametrize("lost", [None, "journal", "checkpoints"])
def test_positions_and_pnl_are_the_releases_own(desk, lost):
    if lost:
        shutil.rmtree(desk.state / lost)
    expected = desk.expected["at_checkpoint" if lost == "journal" else "at_end"]
    with desk.driven() as client:
        assert_same_money(client.snapshot().estimates, expected["estimates"])


@with_accounts
def test_a_fill_that_the_release_took_is_not_counted_again(desk):
    fills = [Fill(*trade) for trade in desk.expected["trades"] if len(trade) == 6]  # with an id
    todays = [fill for fill in fills if not fill.id.startswith("monday")]
    with desk.driven() as client:
        client.send_events([*todays, todays[-1]._replace(id="new", quantity=3.0)])
        client.until(lambda: client.snapshot().estimates[1].money.fills > 4)
        fund, contracts, _ = client.snapshot().estimates
    expected = desk.expected["at_end"]["estimates"]
    assert_same_money([fund], expected[:1])
    assert contracts.money.positions["FUTURE"] == expected[1]["money"]["positions"]["FUTURE"] + 3


@pytest.mark.parametrize("name", ["state-v2", "front-v2"])
def test_the_archive_the_ack_and_the_mute_open(name):
    folder = FIXTURES / name
    at_end = json.loads((folder / "expected.json").read_text())["at_end"]
    monday = streamanova.read_sessions(folder)
    assert {(final.hedge, final.session) for final in monday.finals} == {
        (estimate["hedge"], "2026-01-05") for estimate in at_end["estimates"]
    }
    assert all(final.money.pnl for final in monday.finals)
    ack, mute = actions.read(folder)
    assert (ack.what, mute.what, mute.hedge, mute.note) == ("ack", "mute", "contracts", "known")
    firing = [alert["id"] for alert in at_end["alerts"]]
    assert in_force([ack, mute], firing, mute.time) == [ack, mute]


def test_a_sharded_services_layout_and_open_alerts_are_read():
    folder = FIXTURES / "front-v2"
    at_end = json.loads((folder / "expected.json").read_text())["at_end"]
    layout = shard_layout.read(folder)
    assert layout.accounts == {"DESK": layout.hedges["fund"], "FUTURES": layout.hedges["contracts"]}
    assert state_summary.read(folder).firing.keys() == {alert["id"] for alert in at_end["alerts"]}


@with_accounts
def test_the_releases_open_session_is_archived_whole_at_its_close(desk):
    last = desk.journalled()[-1]
    with desk.driven() as client:
        client.feed(Ticks(last.names, last.symbol, last.time + DAY, last.bid, last.ask))
    tuesday = streamanova.read_sessions(desk.state, since="2026-01-06")
    assert_same_money(
        sorted(tuesday.finals, key=lambda final: final.hedge),
        sorted(desk.expected["at_end"]["estimates"], key=lambda final: final["hedge"]),
    )
    assert len([e for e in tuesday.estimates if e.hedge == "fund"]) > 100
    raised = {alert["id"] for alert in desk.expected["at_end"]["history"] if alert["hedge"]}
    # The upgrade raises a doubt, and today's method has a kind that the release lacked.
    assert {a.id for a in tuesday.alerts if a.kind not in ("bad_fill", "budget_ahead")} == raised


def fields_of(dtype, path):
    if dtype.names is None:
        return {path}
    names = set(dtype.names) - {"rules"}  # which come from the book
    return {field for name in names for field in fields_of(dtype[name].base, f"{path}.{name}")}


def test_every_stored_field_still_has_a_place(desk):
    """Fields are restored by name, so a renamed one would silently start from nothing."""
    checkpoint = checkpoints.decode(desk.files("checkpoints")[0].read_bytes())
    stored = migrate(State(checkpoint.facts["monitor"], checkpoint.arrays)).arrays
    today = capture(Monitor([]), History(), []).arrays
    for name, array in stored.items():
        assert fields_of(array.dtype, name) - fields_of(today[name].dtype, name) == set()


def test_the_journal_alone_gives_the_figures_and_the_alerts(desk):
    assert sum(map(len, desk.journalled())) == desk.expected["ticks"]
    said, expected = printed("analyze", desk.state), desk.expected["at_end"]
    finals = {message["hedge"]: message for message in said if message.get("final")}
    assert_same_figures([finals[e["hedge"]] for e in expected["estimates"]], expected["estimates"])
    assert expected["history"][0]["id"] in {message.get("id") for message in said}


def test_the_alert_log_has_its_alerts(desk):
    logged, expected = printed("alerts", desk.state), desk.expected["at_end"]["history"]
    assert len(logged) == len(expected) > 1
    assert all(found.items() >= each.items() for found, each in zip(logged, expected, strict=True))


def test_the_service_goes_on_from_them(desk, caplog):
    expected, last = desk.expected["at_end"], desk.journalled()[-1]
    back_again = last.time[-1] + 10**10 + (last.time - last.time[0])
    with desk.driven() as client:
        client.reaches(last.time[-1])
        before = client.snapshot()
        client.feed(Ticks(last.names, last.symbol, back_again, last.bid, last.ask))
        after = client.snapshot().estimates[0]
    assert_same_figures(before.estimates, expected["estimates"])
    ids = [alert["id"] for alert in expected["history"]]
    assert [alert.id for alert in before.history[: len(ids)]] == ids
    assert (after.session, after.gaps) == (before.estimates[0].session, before.estimates[0].gaps)
    assert after.blocks > before.estimates[0].blocks
    assert not [record for record in caplog.records if "storage" in record.name]


def judged(alerts):
    return [(a.id, a.reason) for a in alerts if a.hedge == "fund" and a.kind != "gap"]


@pytest.mark.parametrize("lost", [None, "checkpoints"])
def test_a_killed_releases_session_reaches_its_close_and_no_alert_is_repeated(desk, lost):
    """Its last alerts are in the log alone, and today's method would raise them at other times."""
    if lost:
        shutil.rmtree(desk.state / lost)
    expected, last, told = desk.expected["at_end"], desk.journalled()[-1], desk.logged()
    tomorrow = Ticks(last.names, last.symbol, last.time + DAY, last.bid, last.ask)
    for _ in "upgrade", "restart":
        with desk.driven() as client:
            now = client.snapshot()
        doubts = [alert for alert in now.alerts if alert.kind == "bad_fill"]
        assert bool(doubts) == ("trades" in desk.expected)  # its stop may have lost a fill
        ids = [alert["id"] for alert in expected["alerts"]] + [alert.id for alert in doubts]
        assert [alert.id for alert in now.alerts] == ids
        assert desk.logged() == told + doubts
    with desk.driven() as client:
        client.hears("heartbeat")
        client.send(tomorrow)
        final = client.hears("estimate", hedge="fund", final=True)
    assert_same_figures([final], expected["estimates"][:1])
    first_release = "trades" not in desk.expected  # which left the move across a gap out of P&L
    gap = expected["history"][0]["evidence"]["pnl"] if lost and first_release else 0
    assert final.money.pnl == pytest.approx(expected["estimates"][0]["money"]["pnl"] + gap)
    assert final.health == "critical"
    ended = [alert for alert in desk.logged()[len(told) :] if alert.since <= final.time]
    still_open = [alert for alert in now.alerts if alert.hedge == "fund" and alert not in doubts]
    assert sorted(judged(ended)) == sorted((alert.id, "session_end") for alert in still_open)


def replace_once(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1, f"{path} has changed: give this test another place to add to"
    path.write_text(text.replace(old, new))


@pytest.fixture(scope="module")
def larger_build(tmp_path_factory):
    """Its new kind and its new field of state come first, so that all the others move."""
    folder = tmp_path_factory.mktemp("build")
    package = folder / "streamanova"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(streamanova.__file__).parent, package, ignore=ignore)
    with (package / "model/kinds/registry.py").open("a") as registry:
        registry.write('add_kind("novel", "info", meaning="", advice="", over="", wording=print)\n')
    replace_once(package / "kernels/state.py", "HEDGE = record(", 'HEDGE = record(novel="f8",')
    field = "    usual: Usual | None = None\n"
    replace_once(package / "model/messages.py", field, f"{field}    novel: Figure = None\n")
    return folder


@pytest.mark.parametrize("left_by", ["the release", "today"])
def test_a_build_with_one_more_kind_and_field_closes_the_session(desk, larger_build, left_by):
    if left_by == "today":
        with desk.driven():
            pass

    today = json.loads(close_session.last_messages(desk.state))
    script = Path(close_session.__file__).read_text()
    command = [sys.executable, "-c", script, desk.state]  # -c imports from the working directory
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # or it would compile
    larger = json.loads(
        subprocess.check_output(command, cwd=larger_build, env=env, timeout=PATIENCE)
    )
    ended = {message["id"] for message in larger if message["type"] == "alert"}
    assert ended == {alert["id"] for alert in desk.expected["at_end"]["alerts"] if alert["hedge"]}
    for found, wanted in zip(larger, today, strict=True):
        if found["type"] == "estimate":
            assert found.pop("novel") is None
            assert found.keys() == wanted.keys()
            for part in "anova", "money":
                numbers = {k: v for k, v in (wanted[part] or {}).items() if isinstance(v, float)}
                assert {key: found[part][key] for key in numbers} == pytest.approx(numbers)
            assert found["error"] == pytest.approx(wanted["error"])
            assert (found["health"], found["verdict"]) == (wanted["health"], wanted["verdict"])
        else:
            assert found == wanted
