"""Accounts through the service: what it listens to, and who is sent statements."""

import urllib.request

import pytest
import zmq

from streamanova.feeds.encoding import trade_message
from streamanova.model.times import DAY, SECOND
from streamanova.model.trades import Cash, Fill
from streamanova.storage import actions
from streamanova.storage.archive import Archive
from streamanova.wire.subscriber import HostedSubscriber, RemoteArchive
from tests.feeds.support import START, make_ticks, tick

FIRM = '[[account]]\nname = "FIRM"\nof = "*"\nloss_limit = 500\n'
TRADES = [
    Fill("A", "IBM", START, 100, 50.0, "E1", fee=2.0),
    Fill("B", "IBM", START, 10, 50.0, "E2"),
    Cash("B", START, 7.0, id="D1"),
]


def prices(*each, start=START):
    return make_ticks(
        ["IBM"], [0] * len(each), [start + (n + 1) * SECOND for n in range(len(each))], each
    )


def follower(desk):
    snapshot = f"{desk.address}.snapshot"
    return HostedSubscriber(desk.host, desk.address, snapshot=snapshot, statements=True)


def received(subscriber):
    """The statements of the next two seconds."""
    messages = [subscriber.receive(0.25) for _ in range(8)]
    messages += iter(lambda: subscriber.receive(0), None)
    return [message for message in messages if message and message.type == "statement"]


def pnl(subscriber):
    subscriber._host.advance(2)
    received(subscriber)
    assert subscriber.synced
    return {name: round(each.pnl, 6) for name, each in subscriber.statements.items()}


def test_statements_reach_those_who_ask_and_no_subscriber_to_every_topic(desk):
    desk.configure(FIRM)
    with desk.driven() as client, follower(desk) as asker:
        everything = desk.host.context().socket(zmq.SUB)
        everything.subscribe(b"")
        everything.connect(desk.address)
        client.send_events([*TRADES, prices(50.0, 50.5, 51.0)])
        assert list(pnl(asker).items()) == [("FIRM", 115.0), ("A", 98.0), ("B", 17.0)]
        assert asker.snapshot().statements == list(asker.statements.values())
        assert received(asker) == []
        client.send(prices(51.0, 51.1, 51.2, start=START + DAY))
        desk.host.advance(3)
        finals = [each for each in received(asker) if each.final]
        assert {each.account: each.pnl for each in finals} == {"FIRM": 115, "A": 98, "B": 17}
        assert len(finals) == 3 and set(map(repr, RemoteArchive(asker).statements())) == set(
            map(repr, finals)
        )
        client.until(lambda: client.subscriber.synced)
        assert client.snapshot().statements == []
    assert "statement" not in {message.type for message in client.heard}
    assert everything.inbox and not any(b'"statement"' in body for _, body in everything.inbox)


def test_a_kill_and_a_reload_keep_the_ledger_and_its_settings(desk):
    desk.configure(FIRM + "[contracts]\nIBM = { multiplier = 2 }")
    with follower(desk) as asker:
        with desk.driven() as client:
            client.send_events([*TRADES, prices(50.0, 50.5, 51.0)])
            assert pnl(asker)["FIRM"] == 225
            client.service.kill()
        with desk.driven() as client:
            bust = Fill("B", "IBM", START, 0, id="E3", replaces="E2")
            client.send_events([*TRADES, bust, prices(51.5, start=START + 9 * SECOND)])
            assert pnl(asker) == {"FIRM": 305, "A": 298, "B": 7}
            desk.configure(FIRM.replace("FIRM", "ALL") + "[contracts]\nIBM = { multiplier = 2 }")
            client.control.reload()
            desk.host.advance(1)
            client.send(prices(51.5, start=START + 12 * SECOND))
            assert pnl(asker) == {"ALL": 305, "A": 298, "B": 7}


def test_on_a_feed_with_topics_it_subscribes_to_what_is_held_also_after_a_restart(desk):
    source = desk.host.context().socket(zmq.PUB)
    source.bind(address := f"ipc://{desk.folder}/prices")
    desk.configure(FIRM, feed=f'connect = "{address}"\ntopic = "{{symbol}}|"')
    for second, price in (1, 50.25), (2, 50.5):
        with desk.driven(), follower(desk) as asker:
            if second == 1:
                source.send_multipart(trade_message(TRADES[0]))
            desk.host.advance(1)
            source.send_multipart([b"IBM|", tick("IBM", price, time=START + second * SECOND)])
            assert pnl(asker)["A"] == 100 * (price - 50) - 2


@pytest.mark.parametrize("muted", [False, True])
def test_an_accounts_alert_is_logged_muted_measured_and_archived(desk, muted):
    desk.configure(FIRM, tables='[metrics]\nbind = "127.0.0.1:0"')
    with desk.driven() as client:
        if muted:
            actions.mute(desk.state, 3600, hedge="FIRM")
        desk.host.advance(1)
        client.send_events([*TRADES, prices(*(50 - step / 4 for step in range(24)))])
        alert = client.hears("alert", kind="loss_limit")
        desk.host.advance(2)
        with urllib.request.urlopen(f"{client.service.loop.metrics_address}/metrics") as reply:
            lines = reply.read().decode().splitlines()
        client.send(prices(44.25, 44.3, 44.35, start=START + DAY))
        desk.host.advance(2)
    assert (alert.hedge, alert.account, alert.muted) == ("", "FIRM", muted)
    assert alert in desk.logged() and alert.id in {a.id for a in Archive(desk.state).alerts()}
    assert {
        'streamanova_account_health{account="FIRM",kind="group",health="critical"} 1.0',
        'streamanova_account_pnl{account="A",kind="account"} -577.0',
        "streamanova_account_alert_firing"
        '{account="FIRM",kind="loss_limit",severity="critical"} 1.0',
    } <= set(lines)


@pytest.mark.parametrize("ticks_a_second", [1, 1000])
def test_an_accounts_loss_is_told_within_seconds_however_fast_it_ticks(desk, ticks_a_second):
    desk.configure(FIRM)
    stamps = range(START, START + 30 * SECOND, SECOND // ticks_a_second)
    falling = [50 - (stamp - START) / SECOND / 2 for stamp in stamps]  # past the limit at 9.2 s
    with desk.driven() as client:
        client.send_events([*TRADES, make_ticks(["IBM"], [0] * len(stamps), stamps, falling)])
        assert client.hears("alert", kind="loss_limit").time.timestamp() - START / SECOND < 16
