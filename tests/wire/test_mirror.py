"""The repair rules, on a model of a network that loses, delays and restarts."""

import pickle
from collections import Counter, deque

from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova.model.messages import Heartbeat, Snapshot
from streamanova.wire import mirror as mirror_module
from streamanova.wire.codec import Envelope, topic
from streamanova.wire.mirror import Mirror
from tests.wire.support import NOON, alert, estimate, resolved


class World:
    def __init__(self, hedges=None):
        self.mirror = Mirror(hedges)
        self.run, self.sequences = 0, Counter()
        self.estimates, self.firing, self.history = {}, {}, []
        self.in_flight, self.reply, self.got = deque(), None, []

    def publish(self, message, lost=False):
        if message.type == "estimate":
            self.estimates[message.hedge] = message
        elif message.type == "alert":
            self.history += [] if message in self.history else [message]
            self.firing[message.id] = message
            if message.state == "resolved":
                del self.firing[message.id]
        self.sequences[topic(message)] += 1
        numbers = self.sequences[topic(message)], self.sequences.total()
        if not lost:
            self.in_flight.append((Envelope(message.type, 1, str(self.run), *numbers), message))

    def beat(self, lost=False):
        alerts = sum(n for name, n in self.sequences.items() if name.startswith("alert|"))
        self.publish(Heartbeat(NOON, hedges=len(self.estimates), alerts=alerts), lost)

    def restart(self, lost=False):
        self.run, self.sequences = self.run + 1, Counter()
        for message in self.history[-3:]:
            self.publish(message, lost)

    def read(self):
        if self.in_flight:
            self.got += self.mirror.accept(*self.in_flight.popleft())

    def exchange(self):
        """Take a reply that is waiting, or else ask if there is cause."""
        if self.reply:
            self.got += self.mirror.repair(*self.reply)
            self.reply = None
        elif self.mirror.needs_repair and self.mirror.heartbeat:
            self.mirror.needs_repair = False
            book = list(self.estimates.values()), list(self.firing.values()), list(self.history)
            self.reply = str(self.run), Snapshot(None, *book, dict(self.sequences))

    def settle(self):
        for _ in range(2):
            self.beat()
            while self.in_flight:
                self.read()
            for _ in range(4):
                self.exchange()
        assert not self.mirror.needs_repair
        return self

    def news(self, kind):
        return [message for message in self.got if message.type == kind]


ACTIONS = ["estimate", "fire", "resolve", "beat", "restart", *["read", "exchange"] * 2]


@settings(max_examples=500)
@given(
    st.lists(st.tuples(st.sampled_from(ACTIONS), st.sampled_from("AB"), st.booleans()), min_size=20)
)
def test_any_losses_end_in_the_true_book_with_each_alert_once_and_in_order(steps):
    world = World().settle()
    for step, (action, hedge, lost) in enumerate(steps):
        if action == "estimate":
            world.publish(estimate(hedge, step), lost)
        elif action == "fire":
            world.publish(alert(str(step), hedge), lost)
        elif action == "resolve":
            for firing in list(world.firing.values())[:1]:
                world.publish(resolved(firing), lost)
        elif action in ("beat", "restart"):
            getattr(world, action)(lost)
        else:
            getattr(world, action)()
    world.settle()

    assert world.mirror.estimates == world.estimates
    assert world.mirror.open_alerts == world.firing
    for id_ in {a.id for a in world.history}:
        assert [a for a in world.news("alert") if a.id == id_] == [
            a for a in world.history if a.id == id_
        ]
    for hedge in "AB":
        times = [e.time for e in world.news("estimate") if e.hedge == hedge]
        assert times == sorted(set(times))


def test_a_late_joiner_gets_open_alerts_and_no_old_news_even_after_a_restart():
    world = World()
    for message in alert("old"), resolved(alert("old")), alert("open"):
        world.publish(message, lost=True)
    assert world.settle().news("alert") == [alert("open")]
    world.restart()
    assert world.settle().news("alert") == [alert("open")]


def test_an_alert_lost_between_joining_and_the_first_snapshot_is_news():
    world = World()
    world.beat()
    world.read()
    for message in alert(), resolved(alert()):
        world.publish(message, lost=True)
    assert world.settle().news("alert") == [alert(), resolved(alert())]


def test_hedges_that_leave_the_book_are_forgotten_also_when_swapped():
    world = World()
    world.publish(estimate("A"))
    world.publish(estimate("B"))
    del world.settle().estimates["A"]
    assert list(world.settle().mirror.estimates) == ["B"]
    del world.estimates["B"]
    world.publish(estimate("C"))
    assert list(world.settle().mirror.estimates) == ["C"]


def test_a_final_estimate_that_a_snapshot_overtook_is_still_delivered():
    world = World()
    world.beat()
    world.read()
    final = estimate(minute=1, status="closed", final=True)
    world.publish(final)
    world.publish(estimate(minute=2))
    world.exchange()
    world.exchange()
    assert final in world.settle().got
    assert world.mirror.estimates["AAA"] == estimate(minute=2)


def after_brief_alerts(count, *earlier):
    world = World().settle()
    for message in earlier:
        world.publish(message)
    for number in range(count):
        world.publish(alert(f"{number:03}"))
        world.publish(resolved(alert(f"{number:03}")))
    return world.settle()


def is_new_again(world, message):
    before = len(world.got)
    world.publish(message)
    world.read()
    return world.got[before:] == [message]


def test_memory_of_alerts_is_bounded(monkeypatch):
    monkeypatch.setattr(mirror_module, "REMEMBERED_ALERTS", 10)
    world = after_brief_alerts(50)
    assert len(world.news("alert")) == 100
    assert not is_new_again(world, alert("045"))
    assert is_new_again(world, alert("044"))


def test_once_settled_it_forgets_old_alerts_but_not_an_open_one(monkeypatch):
    monkeypatch.setattr(mirror_module, "REMEMBERED_WHEN_SETTLED", 10)
    few, many = (after_brief_alerts(count, alert("open")) for count in (20, 100))
    few.mirror.settle()
    many.mirror.settle()
    assert len(pickle.dumps(many.mirror)) == len(pickle.dumps(few.mirror))
    assert not is_new_again(many, alert("open"))
    assert not is_new_again(many, alert("099"))
    assert is_new_again(many, alert("000"))
