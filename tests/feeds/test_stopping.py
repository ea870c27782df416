"""Stopping on real sockets, while a sender goes on sending."""

import contextlib
import itertools
import threading

import pytest
import zmq

from streamanova.feeds.encoding import trade_message
from streamanova.model.errors import ConfigError
from streamanova.model.trades import Fill
from tests.feeds.support import ANY_PORT, PATIENCE, START, feed, pump, rows, take
from tests.wire.support import eventually


@pytest.fixture(autouse=True)
def a_busy_machine_is_no_break(monkeypatch):
    monkeypatch.setattr("streamanova.feeds.receiver._LAST_READ_SECONDS", PATIENCE)
    monkeypatch.setattr("streamanova.feeds.breaks.GRACE", PATIENCE)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_clean_stop_of_a_push_feed_loses_no_fill(
    publisher, open_intake, tmp_path_factory, transport
):
    where = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path_factory.mktemp('d')}/in"
    (finder := open_intake(feed(bind=where, socket="pull"))).close()
    config = feed(bind=finder.addresses[0], socket="pull")
    intake = reopened(open_intake, config)
    socket, _ = publisher(zmq.PUSH, config.bind, lambda s: s.set(zmq.RECONNECT_IVL, 20))
    done, got, sent = threading.Event(), [], []

    def send():
        for number in itertools.count():
            sent.append(Fill("DESK", "A", START, number))
            socket.send(trade_message(sent[-1])[1])
            if done.wait(0.0001):
                return

    (sender := threading.Thread(target=send)).start()
    try:
        for _ in range(8):
            got += take(intake, 50) + rows(*intake.last_events())
            saved = intake.saved()
            intake = reopened(open_intake, config)
            intake.resume(saved, stopped_cleanly=True, had_trades=True)
    finally:
        done.set()
        sender.join()
    got += pump(intake, lambda more: sent[-1] in got[-1:] + more)
    assert got == sent


def reopened(open_intake, config):
    """ZeroMQ frees an address on a thread of its own."""
    return eventually(lambda: _try(lambda: open_intake(config)))


def _try(work):
    with contextlib.suppress(ConfigError):
        return work()
