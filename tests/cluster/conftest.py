import pytest
import zmq

from tests.cluster.support import PATIENCE, Desk


@pytest.fixture
def open_socket():
    context = zmq.Context()
    opened = []

    def make(kind):
        opened.append(socket := context.socket(kind))
        socket.sndhwm, socket.rcvtimeo = 0, 1000 * PATIENCE
        return socket

    yield make
    context.destroy(linger=0)


@pytest.fixture
def make_desk(tmp_path_factory):
    desks = []

    def make(feed):
        desks.append(Desk(tmp_path_factory.mktemp("d"), feed))
        return desks[-1]

    yield make
    for desk in desks:
        desk.close()
