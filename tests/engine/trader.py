"""A monitor that a test walks through a day, minute by minute."""

import pickle
from functools import cache

import numpy as np

from streamanova import Hedge, Monitor, simulate
from streamanova.model.times import SECOND
from tests.engine.support import fired, story

DESK = "DESK"
HEDGED = {"T": 1000, "S": -2000}


@cache
def pair(r2=0.9, seed=0, seconds="2h"):
    """A day on which one T is best hedged by two S."""
    return simulate("linear", ratio=2, r2=r2, seed=seed, seconds=seconds)


def on_account(target="T", instrument="S", **settings):
    return Hedge(target, instrument, account=DESK, **settings)


class Trader:
    def __init__(self, hedge, ticks=None, holds=None):
        self.monitor, self.said, self.row = Monitor(hedge), [], 0
        self.ticks = pair().ticks("T", "S") if ticks is None else ticks
        self.opens = self.now = int(self.ticks.time[0])
        for symbol, quantity in (holds or {}).items():
            self.position(symbol, quantity)

    def until(self, minute):
        """The ticks of the last timestamp stay pending."""
        self.now = self.opens + round(minute * 60 * SECOND)
        end = int(np.searchsorted(self.ticks.time, self.now, side="right"))
        self.said += self.monitor.update(self.ticks[self.row : end])
        self.row = end
        return self

    def fill(self, symbol, quantity, price=None, id=None, account=DESK):
        self.said += self.monitor.fill(account, symbol, self.now, quantity, price, id)
        return self

    def position(self, symbol, quantity, account=DESK):
        self.said += self.monitor.position(account, symbol, self.now, quantity)
        return self

    def reload(self, hedge):
        self.said += self.monitor.reconfigure(hedge)
        return self

    def restart(self):
        self.monitor = pickle.loads(pickle.dumps(self.monitor))
        return self

    def close(self):
        self.until((int(self.ticks.time[-1]) - self.opens) / 60 / SECOND)
        self.said += self.monitor.end_session()
        return self.estimates[-1]

    @property
    def estimate(self):
        self.said += self.monitor.flush()
        return self.monitor.estimate()

    @property
    def estimates(self):
        return [message for message in self.said if message.type == "estimate"]

    def healths(self, since=0):
        return {e.health for e in self.estimates if self.minute(e) > since}

    def minute(self, message):
        return (message.time.timestamp() - self.opens / SECOND) / 60

    def fired(self, kind=None):
        return fired(self.said, kind)

    def story(self, kind):
        return story(self.said, kind)

    def open(self):
        return {alert.kind: alert.severity for alert in self.monitor.open_alerts()}
