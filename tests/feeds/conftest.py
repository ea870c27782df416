from pathlib import Path
from types import SimpleNamespace

import pytest
import zmq
from zmq.auth import create_certificates

from streamanova.feeds.intake import Intake
from tests.feeds.support import PATIENCE


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger = 0
    context.rcvtimeo = 1000 * PATIENCE
    yield context
    context.destroy(linger=0)


@pytest.fixture
def open_intake(context):
    opened = []

    def open_one(*feeds, symbols=("A", "B"), merge_delay=0.0):
        opened.append(Intake(context, feeds, symbols, merge_delay))
        return opened[-1]

    yield open_one
    for intake in opened:
        intake.close()


@pytest.fixture
def publisher(context):
    """Makes a socket, bound to a free port unless it is given an address to connect to."""
    sockets = []

    def make(kind=zmq.XPUB, connect=None, prepare=lambda socket: None):
        sockets.append(socket := context.socket(kind))
        socket.sndhwm = socket.rcvhwm = 0
        prepare(socket)
        socket.connect(connect) if connect else socket.bind("tcp://127.0.0.1:*")
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    yield make
    for socket in sockets:
        socket.close()


@pytest.fixture
def keys(tmp_path):
    """The key files of three parties."""
    made = {}
    for name in "feed", "desk", "stranger":
        public, secret = create_certificates(tmp_path, name)
        Path(secret).chmod(0o600)
        made[name] = SimpleNamespace(public=public, secret=secret)
    return made
