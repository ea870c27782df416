import json

import pytest
import zmq

from streamanova.config.outputs import PublishConfig
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Heartbeat
from streamanova.wire import sockets
from streamanova.wire.publisher import Publisher
from tests.wire.support import NOON, PATIENCE, Service, alert, estimate, full_estimate


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo = 1000 * PATIENCE
    yield context
    context.destroy(linger=0)


def joined(context, publisher, **options):
    socket = context.socket(zmq.SUB)
    for name, value in options.items():
        setattr(socket, name, value)
    socket.subscribe("")
    socket.connect(publisher.address)
    while not socket.poll(10):
        publisher.publish(Heartbeat(NOON))
    return socket


def frames(socket):
    """Those of the next message that is no heartbeat."""
    while (parts := socket.recv_multipart())[0] == b"heartbeat|":
        pass
    return parts[0], json.loads(parts[1])


def test_each_topic_counts_by_itself_and_the_heartbeat_announces_the_snapshot(context):
    publisher = Publisher(context, PublishConfig("tcp://127.0.0.1:*"))
    socket = joined(context, publisher)
    for message in estimate("A"), estimate("B"), alert(hedge="A"), estimate("A"), Heartbeat(NOON):
        publisher.publish(message)
    got = [frames(socket) for _ in range(4)]
    assert [(topic, body["seq"]) for topic, body in got] == [
        (b"estimate|A|", 1),
        (b"estimate|B|", 1),
        (b"alert|A|", 1),
        (b"estimate|A|", 2),
    ]
    beat = json.loads(socket.recv_multipart()[1])
    assert (beat["run"], beat["alerts"], beat["sent"]) == (publisher.run, 1, beat["seq"] + 4)
    assert beat["snapshot"] == publisher.snapshot_address != publisher.address
    assert beat["snapshot"].startswith("tcp://127.0.0.1:")


def test_a_burst_reaches_a_reader_whole_beside_a_stalled_subscriber(context):
    publisher = Publisher(context, PublishConfig("tcp://127.0.0.1:*"))
    _stalled = joined(context, publisher, rcvhwm=1, rcvbuf=4096)
    reader = joined(context, publisher)
    names = [f"H{number}" for number in range(10_000)]
    for name in names:
        publisher.publish(full_estimate(name))
    assert [frames(reader)[1]["hedge"] for _ in names] == names


def test_little_is_kept_for_a_stalled_subscriber(context):
    publisher = Publisher(context, PublishConfig("tcp://127.0.0.1:*", queue=10))
    stalled = joined(context, publisher, rcvhwm=1, rcvbuf=65_536)
    for _ in range(2_000):
        publisher.publish(estimate(waiting_for="x" * 50_000))
    kept = 0
    while True:
        publisher.publish(alert())
        if stalled.poll(10):
            if frames(stalled)[0] == b"alert|AAA|":
                break
            kept += 1
    assert kept < 1_000


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        (b"\xff\x00", "a request is"),
        (b'{"hedge": 3}', "a request is"),
        (b'{"hegde": "AAA"}', "hegde"),
        (b'{"hedge": "ZZZ"}', "no hedge named 'ZZZ'"),
    ],
)
def test_a_bad_request_gets_an_error_and_the_next_is_served(context, request_, error):
    with Service(estimate("AAA"), estimate("BBB")) as service, context.socket(zmq.REQ) as socket:
        socket.connect(service.publisher.snapshot_address)
        socket.send(request_)
        assert error in socket.recv_json()["error"]
        socket.send_json({"hedge": "AAA"})
        reply = socket.recv_json()
        assert (reply["error"], reply["sequences"]) == (None, {"estimate|AAA|": 1})


def test_a_fault_in_making_a_snapshot_is_a_reply(context):
    publisher = Publisher(context, PublishConfig("tcp://127.0.0.1:*"))
    socket = context.socket(zmq.DEALER)
    socket.connect(publisher.snapshot_address)
    socket.send(b"")
    assert publisher.socket.poll(1000 * PATIENCE)
    publisher.answer(lambda hedge: 1 / 0)
    assert "see its log" in socket.recv_json()["error"]


@pytest.mark.parametrize("address", ["tcp://localhost:*", "ipc://out"])
def test_an_address_in_use_is_refused(context, address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = Publisher(context, PublishConfig(address))
    with pytest.raises(ConfigError, match=r"\[publish\] cannot bind .* in use"):
        Publisher(context, PublishConfig(first.address))
    with pytest.raises(ConfigError, match="snapshot cannot bind"):
        Publisher(context, PublishConfig("tcp://127.0.0.1:*", first.snapshot_address))


def test_a_file_at_an_ipc_path_is_left_alone(context, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ConfigError, match="not a socket"):
        Publisher(context, PublishConfig(f"ipc://{tmp_path}/notes"))
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("bound", "via", "expected"),
    [
        ("tcp://0.0.0.0:7", "tcp://risk.example:6", "tcp://risk.example:7"),
        ("tcp://[::]:7", "tcp://[::1]:6", "tcp://[::1]:7"),
        ("tcp://127.0.0.1:7", "tcp://risk.example:6", "tcp://risk.example:7"),
        ("tcp://192.0.2.1:7", "tcp://risk.example:6", "tcp://192.0.2.1:7"),
        ("tcp://*:7", "ipc://out", "tcp://127.0.0.1:7"),
        ("ipc:///run/out.snapshot", "ipc://out", "ipc:///run/out.snapshot"),
    ],
)
def test_an_announced_address_is_made_reachable(bound, via, expected):
    assert sockets.reachable(bound, via) == expected
