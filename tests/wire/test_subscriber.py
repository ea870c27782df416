import pytest
import zmq

from streamanova.model.errors import ConfigError, InputError
from streamanova.wire import codec
from streamanova.wire import subscriber as subscriber_module
from streamanova.wire.subscriber import HostedSubscriber, Subscriber
from tests.service.driven import DrivenHost
from tests.wire.support import (
    PATIENCE,
    DrivenService,
    Service,
    alert,
    estimate,
    full_estimate,
    receive_until,
    resolved,
)


def sync(subscriber):
    return receive_until(subscriber, lambda _: subscriber.synced)


@pytest.mark.parametrize("bind", ["tcp://127.0.0.1:*", "ipc://out"])
def test_a_late_joiner_gets_the_book_and_then_the_stream(bind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = estimate(), estimate(minute=1), alert("x"), resolved(alert("x")), alert("open")
    with Service(*before, bind=bind) as service, Subscriber(service.address) as subscriber:
        assert sync(subscriber) == [estimate(minute=1), alert("open")]
        assert subscriber.open_alerts == {"open": alert("open")}
        service.send(resolved(alert("open")))
        assert next(m for m in subscriber if m.type == "alert") == resolved(alert("open"))
        assert (subscriber.open_alerts, subscriber.problem) == ({}, None)


def test_a_filter_matches_whole_names_and_keeps_the_services_own_alerts():
    with Service(estimate("BTC"), estimate("BTCT")) as service:
        subscriber = Subscriber(service.address, "BTC")
        assert sync(subscriber) == [estimate("BTC")]
        wanted = [estimate("BTC", 1), alert("disk", "")]
        service.send(estimate("BTCT", 1), alert("other", "BTCT"), *wanted)
        assert receive_until(subscriber, lambda got: len(got) >= 2) == wanted
        subscriber.close()


def test_thousands_of_subscriptions_all_take_effect():
    names = [f"H{number}" for number in range(5_000)]
    with Service() as service, Subscriber(service.address, names) as subscriber:
        sync(subscriber)
        service.answers = False
        while len(subscriber.estimates) < len(names):  # the last may still be on their way
            service.send(*map(estimate, names), marker := alert(str(len(service.history)), ""))
            receive_until(subscriber, lambda got, marker=marker: marker in got)


def test_a_subscriber_that_stalls_catches_up_and_loses_no_alert(monkeypatch):
    monkeypatch.setattr(subscriber_module, "HOLD_ALERTS", PATIENCE)  # however slow the repair is
    with Service(queue=10) as service, Subscriber(service.address) as subscriber:
        sync(subscriber)
        alerts = [a for n in range(20) for a in (alert(str(n)), resolved(alert(str(n))))]
        flood = [full_estimate(f"H{n % 50}", n) for n in range(30_000)]
        service.send(*flood, *alerts)
        got = receive_until(subscriber, lambda got: alerts[-1] in got[-100:] and subscriber.synced)
        assert len(got) < len(flood)
        assert [m for m in got if m.type == "alert"] == alerts
        assert subscriber.estimates == service.estimates


def test_a_restart_is_noticed_and_repeats_are_dropped():
    host, address = DrivenHost(0), "tcp://127.0.0.1:5556"
    with HostedSubscriber(host, address) as subscriber:
        with DrivenService(host, estimate("OLD"), alert("a"), bind=address):
            assert sync(subscriber) == [estimate("OLD"), alert("a")]
        receive_until(subscriber, lambda _: not subscriber.connected)
        with DrivenService(
            host, estimate("NEW"), alert("a"), resolved(alert("a")), bind=address
        ) as second:
            got = sync(subscriber)
            second.send(alert("a"), resolved(alert("a")), alert("b"))
            got += receive_until(subscriber, lambda got: alert("b") in got)
            assert subscriber.run == second.publisher.run
        assert [m for m in got if m.type == "alert"] == [resolved(alert("a")), alert("b")]
        assert (list(subscriber.estimates), list(subscriber.open_alerts)) == (["NEW"], ["b"])


def test_a_dead_snapshot_socket_blocks_nothing():
    host = DrivenHost(0)
    with (
        DrivenService(host, alert("a"), answers=False) as service,
        HostedSubscriber(host, service.address) as subscriber,
    ):
        receive_until(subscriber, lambda _: subscriber.connected and subscriber.problem)
        assert "does not answer" in subscriber.problem
        service.send(alert("b"))
        assert receive_until(subscriber, bool) == [alert("b")]
        with pytest.raises(TimeoutError, match="no snapshot"):
            subscriber.snapshot(timeout=5)
        service.answers = True
        assert sync(subscriber) == [alert("a")]


def test_a_snapshot_can_be_asked_for_without_receiving():
    with Service(estimate("A"), estimate("B")) as service, Subscriber(service.address) as client:
        assert client.snapshot("B", timeout=30).estimates == [estimate("B")]
        with pytest.raises(InputError, match="no hedge named 'C'"):
            client.snapshot("C", timeout=30)


def test_garbage_is_counted_and_unknown_types_are_passed_over():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind("tcp://127.0.0.1:*")
        with Subscriber(socket.last_endpoint.decode()) as subscriber:
            while socket.recv() != b"\x01estimate|":
                pass
            for body in b"{", b'{"type":"forecast"}', codec.encode(estimate(), "r", 1):
                socket.send_multipart([b"estimate|AAA|", body])
            assert receive_until(subscriber, bool) == [estimate()]
            assert subscriber.malformed == 1


def test_no_service_and_a_wrong_address(tmp_path):
    with Subscriber(f"ipc://{tmp_path}/none") as subscriber:
        assert subscriber.receive(0) is None
        assert not subscriber.connected
        with pytest.raises(TimeoutError, match="is the service running"):
            subscriber.snapshot(timeout=0.05)
    with pytest.raises(ConfigError, match="must be an address"):
        Subscriber("http://localhost")
