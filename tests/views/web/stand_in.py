"""A real publisher that sends what a test gives it, and a dashboard in a thread."""

import contextlib
import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import zmq
from msgspec.structs import replace

from streamanova.config import options
from streamanova.config.dashboard import DashboardConfig
from streamanova.config.outputs import PublishConfig
from streamanova.model.messages import Estimate, FeedHealth, Heartbeat, Snapshot, Statement
from streamanova.storage import actions
from streamanova.views.figures import is_old
from streamanova.views.recent_alerts import SNAPSHOT_HISTORY
from streamanova.views.web.server import serve
from streamanova.wire.publisher import Publisher

PATIENCE = 60  # seconds


class StandIn:
    """`earlier` messages were sent before anyone listened, so only a snapshot has them.

    As the engine does, it follows an alert with an estimate of the health that this gives.
    """

    def __init__(self, earlier=(), bind="tcp://127.0.0.1:0", **publish):
        self.beat = {"feeds": [FeedHealth("prices", True, 1, 1, silent_seconds=0.1)]}
        self.asked, self.answering = [], True
        self._estimates, self._alerts, self._open = {}, [], {}
        self._statements, self.books, self.acks = {}, {}, []
        for message in self._with_health(earlier):
            self._keep(message)
        self._outbox = queue.SimpleQueue()
        self._stop = threading.Event()
        self._context = zmq.Context()
        self._publisher = Publisher(self._context, PublishConfig(bind, **publish))
        self._publisher.serve_archive(self._read_archive, lambda: None)
        self.address = self._publisher.address
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def send(self, *messages):
        self._outbox.put(messages)

    def close(self):
        self._stop.set()
        self._thread.join()
        self._context.term()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _with_health(self, messages):
        for message in messages:
            yield message
            last = self._estimates.get(getattr(message, "hedge", ""), [None])[-1]
            if message.type == "alert" and last and not (last.final or is_old(last)):
                firing = {a.severity for a in self._open.values() if a.hedge == last.hedge}
                self._estimates[last.hedge].pop()
                yield replace(last, health=min(firing - {"info"}, default="good"))

    def _keep(self, message):
        if isinstance(message, Statement):
            self._statements[message.account, message.session] = message
            return
        if isinstance(message, Estimate):
            self._estimates.setdefault(message.hedge, []).append(message)
            return
        self._alerts.append(message)
        if message.state == "firing":
            self._open[message.id] = message
        else:
            del self._open[message.id]

    def _snapshot(self, hedge):
        self.asked.append(hedge)
        recent = self._alerts[-SNAPSHOT_HISTORY:]
        if hedge is None:
            latest = [estimates[-1] for estimates in self._estimates.values()]
            return Snapshot(None, latest, list(self._open.values()), recent)
        still_open = [alert for alert in self._open.values() if alert.hedge == hedge]
        history = [alert for alert in recent if alert.hedge == hedge]
        today = [
            e for e in self._estimates[hedge] if e.session == self._estimates[hedge][-1].session
        ]
        return Snapshot(hedge, today, still_open, history)

    def _read_archive(self, wanted):
        """Its archive is every session that it has closed."""
        chosen = wanted.selection
        everything = [e for estimates in self._estimates.values() for e in estimates]
        finished = {(e.hedge, e.session) for e in everything if e.final}
        dates = sorted({day for _, day in finished})
        since = max([chosen.since or "0", *(dates[-chosen.last :][:1] if chosen.last else [])])

        def is_chosen(hedge, day):
            within = since <= str(day) <= (chosen.until or "9")
            return within and (hedge, day) in finished and hedge in (chosen.hedges or [hedge])

        estimates = [e for e in everything if is_chosen(e.hedge, e.session)]
        finals = [s for s in self._statements.values() if s.final]
        finished |= {(s.account, s.session) for s in finals}
        return Snapshot(
            estimates=[e for e in estimates if e.final or wanted.what == "estimates"],
            history=[a for a in self._alerts if is_chosen(a.subject, a.since.date().isoformat())],
            dates=dates,
            statements=[s for s in finals if is_chosen(s.account, s.session)],
            book=self.books.get(chosen.until, []),
            acks=self.acks,
        )

    def _heartbeat(self):
        times = (estimates[-1].time for estimates in self._estimates.values())
        known = {
            "hedges": len(self._estimates),
            "feed_time": max(filter(None, times), default=None),
        }
        return Heartbeat(datetime.now(UTC), **known | self.beat)

    def _run(self):
        due = 0
        while not self._stop.is_set():
            while not self._outbox.empty():
                for message in self._with_health(self._outbox.get()):
                    self._keep(message)
                    if not isinstance(message, Statement):
                        self._publisher.publish(message)
            if time.monotonic() > due:
                due = time.monotonic() + 0.1
                latest = {s.account: s for s in self._statements.values()}
                self._publisher.statements.replace(latest.values())
                self._publisher.publish(self._heartbeat())
            self._publisher.socket.poll(20)
            if self.answering:
                self._publisher.answer(self._snapshot)
        self._publisher.close()


@contextlib.contextmanager
def dashboard(address, **settings):
    """Yields the page's URL."""
    config = options.build(DashboardConfig, {"bind": 0} | settings)
    stop, urls = threading.Event(), queue.SimpleQueue()
    with ThreadPoolExecutor(1) as thread:
        serving = thread.submit(serve, address, config, stop, urls.put, actions)
        serving.add_done_callback(lambda _: urls.put(None))
        try:
            yield urls.get(timeout=PATIENCE) or serving.result()
        finally:
            stop.set()
        serving.result()
