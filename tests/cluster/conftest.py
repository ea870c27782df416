import pytest
import zmq

from tests.cluster.support import PATIENCE, ProcessDesk
from tests.service.conftest import desk  # noqa: F401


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
        desks.append(ProcessDesk(tmp_path_factory.mktemp("d"), feed))
        return desks[-1]

    yield make
    for each in desks:
        each.close()


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
