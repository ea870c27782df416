"""Acknowledging and muting."""

import errno
import json
import shutil
from pathlib import Path

import pytest
import zmq
from msgspec.structs import replace

from streamanova.model.actions import action_on
from streamanova.model.errors import StorageError
from streamanova.model.open_alerts import OpenAlerts
from streamanova.model.times import SECOND
from streamanova.storage import actions
from tests.outlets.conftest import hook  # noqa: F401
from tests.service.support import FUND, cli, cut, day, printed

TICKS = day()
BOTH = FUND + FUND.replace('"fund"', '"other"')


@pytest.fixture
def desk(desk, hook):  # noqa: F811
    desk.outlet = f'[[outlet]]\nkind = "webhook"\nurl = "{hook.url}"\ngroup_wait = 0'
    desk.configure(BOTH, tables=desk.outlet)

    def delivered():
        """Call it once the service has stopped, which empties the outlet's queue."""
        bodies = [hook.take() for _ in range(hook.accepted.qsize())]
        return [(a["id"], a["state"]) for body in bodies for a in body["alerts"]]

    desk.delivered = delivered
    return desk


def keys(alerts):
    return [(alert.id, alert.state) for alert in alerts]


def in_force(client, count):
    client.heard.clear()
    return client.hears("heartbeat", lambda beat: len(beat.actions) == count).actions


def test_a_mute_holds_alerts_back_over_a_restart_and_lets_go_those_still_firing(desk):
    alerts, estimates = desk.unbroken(TICKS)
    with desk.driven() as client:
        client.hears("heartbeat")
        done = cli("mute", "fund", "--for", "1h", "--note", "halted", "--state", desk.config)
        assert "hedge fund: muted until" in done.stdout, done.stderr
        (mute,) = in_force(client, 1)
        client.feed(TICKS)
        assert client.snapshot().estimates == estimates
    assert desk.logged() == [replace(a, muted=a.hedge == "fund") for a in alerts]
    assert desk.delivered() == keys(a for a in alerts if a.hedge == "other") != []
    lines = cli("alerts", desk.state, "--open").stdout.splitlines()
    assert all(("halted" in line) == ("  fund  " in line) for line in lines)

    with desk.driven() as client:
        assert in_force(client, 1) == [mute]
        held = [alert for alert in client.snapshot().alerts if action_on(alert, [mute])]
    assert desk.delivered() == []
    assert cli("mute", "fund", "--end", "--state", desk.state).returncode == 0
    for expected in keys(held), []:  # once, however often it starts
        with desk.driven() as client:
            assert in_force(client, 0) == []
            assert not any(alert.muted for alert in client.snapshot().alerts)
        assert desk.delivered() == expected
    assert held
    assert [action["what"] for action in printed("alerts", desk.state, "--actions")] == [
        "mute",
        "unmute",
    ]


def test_a_mute_ends_by_itself_and_an_outlet_hears_the_end_of_just_what_it_knows(desk, hook):  # noqa: F811
    with desk.driven() as client:
        client.hears("heartbeat")
        actions.mute(desk.state, 3600, kind="over_budget")
        in_force(client, 1)
        client.feed(TICKS)
        actions.mute(desk.state, 3600, hedge="fund")  # after the outlet has heard of some
        in_force(client, 2)
        desk.configure(FUND.replace('"fund"', '"other"'), tables=desk.outlet)
        client.control.reload()
        client.hears("alert", hedge="fund", kind="over_budget", state="resolved", muted=True)
        actions.mute(desk.state, 600, kind="over_budget")  # which takes the first one's place
        desk.host.advance(1200, step=60)
        client.until(lambda: not any(a.muted for a in client.subscriber.open_alerts.values()))
    unheard = {a.id for a in desk.logged() if (a.hedge, a.kind) == ("fund", "over_budget")}
    delivered, released = desk.delivered(), desk.logged()[-1]
    assert (released.hedge, released.kind, released.muted) == ("other", "over_budget", False)
    assert delivered[-1] == (released.id, "firing")
    assert sorted(delivered) == sorted({k for k in keys(desk.logged()) if k[0] not in unheard})


def test_a_group_stays_muted_through_a_kill_and_is_sent_if_that_ends_while_it_is_down(desk):
    desk.configure("[defaults]\nstale_after = 60\n" + BOTH, tables=desk.outlet)
    quiet = TICKS[: cut(TICKS, 0.3)]
    silent = quiet[(quiet.symbol == 0) | (quiet.time < quiet.time[-1] - 200 * SECOND)]
    with desk.driven() as client:
        client.hears("heartbeat")
        assert (
            cli("mute", "--group", "silent:INDEX", "--for", "1h", "--state", desk.state).stdout
        ).startswith("group silent:INDEX: muted until")
        in_force(client, 1)
        client.send(silent)
        client.until(lambda: len(desk.logged()) == 2)
        client.service.kill()
    held = desk.logged()
    assert {(a.kind, a.state, a.muted) for a in held} == {("stale_feed", "firing", True)}
    with desk.driven() as client:
        in_force(client, 1)
        assert client.snapshot().alerts == held
    assert desk.delivered() == []

    desk.host.advance(7200, step=7200)
    with desk.driven() as client:
        in_force(client, 0)
    assert desk.delivered() == keys(held)


def test_a_kind_that_is_off_reaches_nobody_and_fires_once_it_is_on_again(desk):
    def of_the_budget(alerts):
        return [(a.hedge, a.state) for a in alerts if a.kind == "over_budget"]

    def book(fund, other):
        levels = (f'severity = {{ over_budget = "{level}" }}\n' for level in (fund, other))
        return FUND + next(levels) + FUND.replace('"fund"', '"other"') + next(levels)

    desk.configure(book("off", "critical"), tables=desk.outlet)
    with desk.driven() as client:
        client.feed(TICKS)
        fund, other = client.snapshot().estimates
        assert fund.money.risk == other.money.risk > fund.money.budget
        assert fund.health != "good"
        assert of_the_budget(desk.logged()) == [("other", "firing")]
        desk.configure(book("critical", "off"), tables=desk.outlet)
        client.control.reload()
        client.hears("alert", hedge="fund", kind="over_budget")
    assert sorted(of_the_budget(desk.logged())[1:]) == [("fund", "firing"), ("other", "resolved")]
    assert desk.delivered() == keys(desk.logged())


def test_an_ack_is_shown_until_its_alert_resolves_and_holds_nothing_back(desk):
    desk.replay(TICKS)
    *_, alert = OpenAlerts().follow(desk.logged()).values()
    assert cli("ack", alert.id[:6], "--note", "on\x1bit", "--state", desk.state).returncode == 0
    listed = cli("alerts", desk.state).stdout.splitlines()
    (marked,) = (line for line in listed if "acknowledged" in line)
    assert alert.kind in marked and r"on\x1bit" in marked
    with desk.driven() as client:
        assert action_on(alert, in_force(client, 1)).note == "on\x1bit"
        desk.configure("", top="hedge = []", tables=desk.outlet)
        client.control.reload()
        in_force(client, 0)
    assert desk.delivered() == keys(desk.logged())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ack", "0123456789"], "no alert that is firing"),
        (["mute", "fnud", "--for", "1h"], "the nearest is 'fund'"),
        (["mute", "--kind", "jumps", "--for", "1h"], "the nearest is 'jump'"),
        (["mute", "--for", "1h"], "say what to mute"),
        (["mute", "fund"], "either --for"),
        (["mute", "fund", "--for", "soon"], "must be a duration"),
        (["mute", "fund", "--end"], "there is no mute of hedge fund"),
    ],
)
def test_a_slip_is_refused_with_its_cause(desk, arguments, words):
    desk.replay(TICKS[:100])
    done = cli(*arguments, "--state", desk.state)
    assert (done.returncode, actions.read(desk.state)) == (2, [])
    assert words in done.stderr


def test_only_those_who_may_write_the_state_directory_can_act(desk, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    with desk.driven() as client, client.socket.context.socket(zmq.REQ) as socket:
        socket.connect(f"{desk.address}.snapshot")
        socket.send_json({"mute": {"hedge": "fund"}})
        assert socket.poll(1000)
        assert "a request is" in json.loads(socket.recv())["error"]
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(StorageError, match="only those who may write"):
        actions.mute(desk.state, 60, kind="jump")
    assert actions.names(desk.state) == []


def test_a_damaged_action_is_skipped_and_the_rest_hold(desk, caplog):
    desk.replay(TICKS[:100])
    kept = [actions.mute(desk.state, 3600, hedge=name) for name in ("fund", "other")][1:]
    path = desk.files("actions")[0]
    path.write_bytes(path.read_bytes().replace(b"fund", b"funx"))
    with desk.driven() as client:
        assert in_force(client, 1) == kept
    assert "wrong checksum" in caplog.text


@pytest.mark.parametrize("live", [False, True])
def test_the_open_alerts_are_listed_when_their_log_has_been_removed(desk, live):
    with desk.driven() as client:
        client.feed(TICKS)
        firing = [alert.id for alert in client.snapshot().alerts]
        if live:
            shutil.rmtree(desk.state / "alerts")
            client.until(lambda: printed("alerts", desk.state, "--open"), glance=1)
            actions.acknowledge(desk.state, firing)
    shutil.rmtree(desk.state / "alerts", ignore_errors=True)
    assert [alert["id"] for alert in printed("alerts", desk.state, "--open")] == firing
    assert len(firing) >= 3
