"""Whatever may have cost a fill puts the position in doubt, and nothing else does."""

import contextlib
import errno
import json

import pytest
import zmq

from streamanova import simulate
from streamanova.feeds import pack_ticks
from streamanova.feeds.encoding import trade_message
from streamanova.feeds.sequence import Numbering
from streamanova.model.times import SECOND
from streamanova.model.trades import Acknowledgement, BadFill, Fill, Position, Refusal
from streamanova.storage import actions

BOOK = """
[[hedge]]
name = "pair"
target = "Y"
instrument = "X"
account = "DESK"
tolerance = 0.2
loss_limit = 1e6
"""
TICKS = simulate("linear", ratio=1, r2=0.999, seconds="2h").ticks("Y", "X")
WARM = 6000  # ticks


class Floor:
    """A desk with a price feed, and an order system on a feed of its own."""

    def __init__(self, desk, socket, numbered):
        self.desk, self.host, self.row = desk, desk.host, 0
        self.address, self.numbering = f"ipc://{desk.folder}/fills", numbered and Numbering()
        self.kind = zmq.PUB if socket == "sub" else zmq.PUSH
        self.feeds = (
            f'bind = "{desk.inlet}"\nsocket = "pull"\nformat = "packed"\n'
            f'[[feed]]\nname = "oms"\nconnect = "{self.address}"\nsocket = "{socket}"'
        )
        self.configure(BOOK)
        self.open_sender()

    def configure(self, book):
        self.desk.configure(book, feed=self.feeds, top="merge_delay = 0.25")

    def open_sender(self):
        self.sender = self.host.context().socket(self.kind)
        self.sender.bind(self.address)

    @contextlib.contextmanager
    def running(self):
        with self.desk.driven() as self.client:
            if not self.row:
                self.state_positions()
                self.client.feed(TICKS[:WARM])
                self.row = WARM
                assert self.after(2) == "good"
            yield self.client

    @property
    def now(self):
        return int(TICKS.time[self.row])

    def send(self, trade):
        self.sender.send(trade_message(trade, self.numbering or None)[1])

    def fill(self):
        self.send(Fill("DESK", "X", self.now, 1.0))

    def state_positions(self, more=0):
        for symbol, quantity in ("Y", 1000), ("X", more - 1000):
            self.send(Position("DESK", symbol, self.now - SECOND, quantity))

    def after(self, seconds):
        """Let the market go on, and give the hedge's health then."""
        for _ in range(seconds):
            self.client.send(TICKS[self.row : self.row + 2])
            self.row += 2
            for pulse in self.numbering.pulses() if self.numbering and self.sender.peers else ():
                self.sender.send(pulse)
            self.host.advance(1)
        return self.client.snapshot().estimates[0].health

    def journalled(self, kind=BadFill):
        return [event for event in self.desk.events() if isinstance(event, kind)]

    def assert_in_doubt(self, why):
        assert self.after(5) != "good"
        assert why in self.journalled()[0].problem


@pytest.mark.parametrize(
    ("socket", "numbered", "end"),
    [("pull", False, "stop"), ("pull", True, "stop"), ("sub", True, "stop"), ("sub", True, "kill")],
)
def test_a_restart_that_is_known_to_lose_nothing_raises_no_doubt(desk, socket, numbered, end):
    floor = Floor(desk, socket, numbered)
    with floor.running() as client:
        floor.fill()  # unread when a stop comes
        if end == "kill":
            floor.after(1)
        getattr(client.service, end)()
    if socket == "pull":
        floor.fill()
    with floor.running() as client:
        assert floor.after(30) == "good"
        (oms,) = (f for f in client.hears("heartbeat").feeds if f.name == "oms")
        held = client.snapshot().estimates[0].money.positions["X"]
    assert (floor.journalled(), oms.trades_only) == ([], True)
    assert held == -999 + (socket == "pull")
    assert [alert for alert in desk.logged() if alert.severity != "info"] == []


@pytest.mark.parametrize(
    ("socket", "numbered", "end", "why"),
    [
        ("sub", False, "stop", "the service was stopped"),
        ("sub", True, "stop", "it lost 1 of its messages"),
        ("pull", False, "kill", "ended without saving"),
        ("pull", True, "kill", "it lost 1 of its messages"),
        ("pull", False, "full disk", "ended without saving"),
        ("pull", True, "full disk", "it lost 1 of its messages"),
    ],
)
def test_a_fill_lost_at_a_restart_is_a_doubt_until_positions_come(desk, socket, numbered, end, why):
    floor = Floor(desk, socket, numbered)
    with floor.running() as client:
        if end == "full disk":
            desk.host.failing[desk.state] = errno.ENOSPC
        if end != "stop":
            floor.fill()
        if end == "kill":
            client.service.kill()
    desk.host.failing.clear()
    if end == "stop":
        floor.fill()
    with floor.running():
        floor.assert_in_doubt(why)
    with floor.running() as client:
        assert floor.after(5) != "good"
        floor.state_positions(more=1)
        floor.after(2)
        assert "bad_fill" not in {alert.kind for alert in client.snapshot().alerts}


def test_numbers_vouch_for_no_fill_that_damage_took_from_the_journal(desk):
    floor = Floor(desk, "sub", True)
    with floor.running() as client:
        floor.send(Fill("DESK", "X", floor.now, 1.0, id="doomed"))
        floor.after(1)
        client.service.kill()
    segment = desk.files("journal")[-1]
    segment.write_bytes(segment.read_bytes().replace(b"doomed", b"DOOMED"))
    with floor.running():
        floor.assert_in_doubt("it lost 1 of its messages")


def test_a_run_that_could_write_nothing_does_not_pass_for_the_clean_stop_before_it(desk):
    floor = Floor(desk, "pull", False)
    with floor.running():
        pass
    desk.host.failing[desk.state] = errno.ENOSPC
    with floor.running():
        floor.fill()
    desk.host.failing.clear()
    with floor.running():
        floor.assert_in_doubt("ended without saving")


@pytest.mark.parametrize("numbered", [False, True])
def test_a_fills_feed_that_is_gone_for_good_is_a_doubt(desk, numbered):
    floor = Floor(desk, "sub", numbered)
    with floor.running() as client:
        desk.host.network.cut(floor.address)
        floor.assert_in_doubt("feed oms: ")
        for symbol, quantity in ("Y", 1000), ("X", -1000):  # on the other feed
            client.send_events([Position("DESK", symbol, floor.now, quantity)])
        assert floor.after(3) != "good"
        desk.host.network.mend(floor.address)
        floor.after(1)
        floor.state_positions()
        assert floor.after(10) == "good"


@pytest.mark.parametrize("numbered", [False, True])
def test_a_short_break_is_a_doubt_unless_numbers_show_that_nothing_was_lost(desk, numbered):
    floor = Floor(desk, "sub", numbered)
    with floor.running():
        desk.host.network.cut(floor.address)
        floor.after(1)
        desk.host.network.mend(floor.address)
        assert (floor.after(10) == "good") == numbered


def test_a_sender_that_starts_anew_is_a_doubt_which_its_opening_positions_end(desk):
    floor = Floor(desk, "sub", True)
    with floor.running():
        floor.sender.close()
        floor.after(1)
        floor.numbering = Numbering()
        floor.open_sender()
        floor.state_positions()
        assert floor.after(10) == "good"
    (doubt,) = floor.journalled()
    assert "started anew" in doubt.problem


def test_a_sender_that_said_that_it_had_finished_leaves_no_doubt(desk):
    floor = Floor(desk, "sub", True)
    with floor.running():
        for pulse in floor.numbering.pulses(end=True):
            floor.sender.send(pulse)
        floor.sender.close()
        floor.after(1)
        floor.numbering = Numbering()
        floor.open_sender()
        assert floor.after(10) == "good"


def test_a_price_feed_that_breaks_puts_no_position_in_doubt(desk):
    floor = Floor(desk, "sub", True)
    with floor.running():
        desk.host.network.cut(desk.inlet)
        desk.host.advance(20)
        assert floor.client.snapshot().estimates[0].health == "unknown"
        desk.host.network.mend(desk.inlet)
        assert floor.after(10) == "good"
    assert floor.journalled() == []


@pytest.mark.parametrize(
    "keys",
    [{"status": "busted"}, {"type": "trade_cancel"}, {"type": "execution"}, {"x": "x" * 9_000_000}],
    ids=["busted", "trade_cancel", "execution", "too large"],
)
def test_what_may_have_been_a_fill_is_a_doubt_until_it_is_acknowledged(desk, keys):
    floor = Floor(desk, "pull", False)
    with floor.running() as client:
        fill = {"type": "fill", "account": "DESK", "symbol": "X", "quantity": 900, "price": 100}
        floor.sender.send(json.dumps(fill | keys).encode())
        floor.assert_in_doubt("feed oms: ")
        actions.acknowledge(desk.state, client.hears("alert", kind="bad_fill").id)
        assert floor.after(2) == "good"
    assert [each.account for each in floor.journalled(Acknowledgement)] == ["DESK"]


def test_an_acknowledgement_from_before_a_start_does_not_cover_what_that_stop_lost(desk):
    floor = Floor(desk, "sub", False)
    with floor.running() as client:
        floor.sender.send(b"\x00\xff what was this?")
        floor.assert_in_doubt("not JSON")
        first = client.hears("alert", kind="bad_fill")
    actions.acknowledge(desk.state, first.id)
    with floor.running() as client:
        assert floor.after(2) != "good"
        assert first.id not in {alert.id for alert in client.snapshot().alerts}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_refused_reload_is_an_alert_and_nothing_is_good_until_one_is_accepted(desk, restarts):
    floor = Floor(desk, "pull", False)
    with floor.running() as client:
        floor.configure(BOOK + "budgte = 5")
        client.control.reload()
        assert floor.after(1) != "good"
        assert "budgte" in client.hears("alert", kind="reload_refused").message
        floor.configure(BOOK)
        if not restarts:
            client.control.reload()
            assert floor.after(1) == "good"
    with floor.running():
        assert floor.after(2) == "good"
    assert "budgte" in floor.journalled(Refusal)[0].problem
    assert [a.state for a in desk.logged() if a.kind == "reload_refused"] == ["firing", "resolved"]


@pytest.mark.parametrize("instead", ["positions", "zeros", "other names"])
def test_only_usable_ticks_show_that_a_price_feed_is_alive(desk, instead):
    floor = Floor(desk, "pull", False)
    with floor.running() as client:
        for row in range(floor.row, floor.row + 40, 2):
            ticks = TICKS[[row, row + 1]]
            if instead == "zeros":
                ticks.bid = ticks.ask = 0 * ticks.bid
            else:
                ticks.names = ["Y.N", "X.N"]
            position = Position("DESK", "Y", int(ticks.time[0]), 1000)
            client.send_events([position if instead == "positions" else ticks])
            desk.host.advance(1)
        client.listen()
        prices, _ = client.subscriber.heartbeat.feeds
        assert prices.silent_seconds < 2 < 18 < prices.quiet_seconds
        assert client.snapshot().estimates[0].health == "unknown"


def test_the_hedges_of_a_price_feed_that_dies_are_unknown_and_the_others_go_on(desk):
    floor = Floor(desk, "pull", False)
    floor.feeds += f'\n[[feed]]\nbind = "{desk.inlet}2"\nsocket = "pull"\nformat = "packed"'
    floor.configure(BOOK + '[[hedge]]\ntarget = "B"\ninstrument = "A"\ntolerance = 0.2')
    second = desk.host.context().socket(zmq.PUSH)
    second.connect(f"{desk.inlet}2")
    second.send(
        pack_ticks(
            [["B", "A"][s] for s in TICKS.symbol[:WARM]], TICKS.time[:WARM], TICKS.bid[:WARM]
        )
    )
    with floor.running() as client:
        assert [e.health for e in client.snapshot().estimates] == ["good", "good"]
        second.close()
        floor.after(15)
        assert [e.health for e in client.snapshot().estimates] == ["good", "unknown"]
    assert floor.journalled() == []
