"""A dashboard that is left on holds no more after 300 sessions than after 100."""

import gc
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC

from streamanova.model.messages import Alert, Estimate
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.book_page import BookQuery, book_page
from streamanova.views.web.follower import Follower
from streamanova.views.web.hedge_page import HedgeQuery, hedge_page
from streamanova.wire import mirror
from streamanova.wire.subscriber import Subscriber
from tests.views.samples import alert, closed, estimate, session_end
from tests.views.web.stand_in import StandIn
from tests.wire.support import eventually

HEDGES = "AAA", "BBB", "CCC"


def one_session(day):
    for hedge in HEDGES:
        fired = alert(hedge, day=day)
        yield from (estimate(hedge, 20, day), fired, session_end(fired, day=day))
        yield closed(estimate(hedge, day=day))


def objects_held_by(root):
    """Every item of every container, but not the code, nor what only the code refers to."""
    seen, waiting, count = set(), [root], 0
    while waiting:
        count += 1
        each = waiting.pop()
        if id(each) not in seen and not callable(each) and not isinstance(each, Estimate | Alert):
            seen.add(id(each))
            waiting += gc.get_referents(each)
    return count


def test_what_the_dashboard_holds_does_not_grow_with_the_sessions(monkeypatch):
    monkeypatch.setattr(mirror, "REMEMBERED_WHEN_SETTLED", 100)
    sizes = []
    with StandIn() as service, Subscriber(service.address) as subscriber:
        follower = Follower(subscriber, 10.0)

        def shows(day):
            state, writer = follower.state, AlertWriter(UTC)
            book_page(state, follower.histories, BookQuery(), writer)
            hedge_page(state, follower.histories, follower.archive, HedgeQuery("AAA"), writer)
            last = closed(estimate(HEDGES[-1], day=day))
            return state.estimates.get(last.hedge) == last and state.now == last.time

        for days in range(100), range(100, 300):
            stop = threading.Event()
            with ThreadPoolExecutor(2) as threads:
                parts = [
                    threads.submit(part, stop) for part in (follower.follow, follower.fetch_archive)
                ]
                try:
                    eventually(lambda: subscriber.synced)
                    for day in days:
                        service.send(*one_session(day))
                        if day % 50 >= 48:  # twice, so that the last is judged by a late heartbeat
                            eventually(lambda day=day: shows(day) and subscriber.synced)
                finally:
                    stop.set()
            for part in parts:
                part.result()
            eventually(lambda: subscriber.receive(0) is None and subscriber.synced)
            sizes.append(objects_held_by(follower))
    # One object kept for each hedge and session would add 600.
    assert sizes[1] - sizes[0] < 300, sizes
