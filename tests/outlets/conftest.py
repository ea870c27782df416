import json
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streamanova.config import options as o
from streamanova.config.outputs import OutletConfig
from streamanova.outlets import Outlets
from streamanova.outlets.cursor import Cursor
from streamanova.outlets.outlet import Outlet
from streamanova.wire.host import Host
from tests.wire.support import PATIENCE


class Hook(ThreadingHTTPServer):
    """A webhook that answers `reply(body)` and keeps what it accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.reply = lambda body: 200
        self.accepted, self.requests = queue.Queue(), []

    def take(self):
        return self.accepted.get(timeout=PATIENCE)

    def ids(self, count):
        ids = []
        while len(ids) < count:
            ids += [alert["id"] for alert in self.take()["alerts"]]
        return ids


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "null")
        self.server.requests.append((self.path, self.headers))
        code = self.server.reply(body)
        if code == 200:  # before the reply, or the next request's thread could overtake this one
            self.server.accepted.put(body)
        self.send_response_only(code)  # no date, which a stall would turn into a wrong clock
        self.send_header("Location", f"{self.server.url}/elsewhere")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Clock(Host):
    now = 0.0

    def monotonic(self):
        return self.now


class DrivenOutlet(Outlet):
    """An outlet with no thread, which makes its requests only in `advance`."""

    def __init__(self, config, folder):
        self.clock = Clock()
        super().__init__(config, Cursor(folder, config.name), self.clock)

    def advance(self, seconds, step=0.25):
        for _ in range(round(seconds / step)):
            self.clock.now += step
            self.send_due()


@pytest.fixture
def hook():
    with Hook() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def start(hook):
    """Start one outlet as the service does, from an alert log."""
    started = []

    def start(folder=None, log=(), firing=(), **table):
        quick = {"kind": "webhook", "group_wait": 0, "max_backoff": 0.01}
        quick |= {} if "url_env" in table else {"url": hook.url}
        outlets = Outlets([o.build(OutletConfig, quick | table)], folder)
        outlets.start(list(enumerate(log, 1))[outlets.oldest_needed() - 1 :], firing)
        started.append(outlets)
        return outlets

    yield start
    for outlets in started:
        outlets.close()


@pytest.fixture
def drive(hook):
    """Make a driven outlet, with the default waits."""

    def drive(folder=None, log=(), firing=(), **table):
        address = {} if "url_env" in table else {"url": hook.url}
        outlet = DrivenOutlet(o.build(OutletConfig, {"kind": "webhook"} | address | table), folder)
        for number, alert in enumerate(log, 1):
            outlet.add_logged(number, alert)
        outlet.resume(firing)
        return outlet

    return drive
