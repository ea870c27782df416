"""Ticks of several days, and what an archive should hold of them."""

from functools import cache

import numpy as np

from streamanova import Monitor, simulate
from streamanova.config.service import load_config
from streamanova.model.ticks import concatenate
from streamanova.model.times import DAY
from streamanova.storage.archive import Archive


@cache
def days(count, bad=None):
    """An hour of each day, and then the first seconds of the next, which close the last."""
    each = []
    for day in range(count + 1):
        r2, seconds = 0.3 if day == bad else 0.9, "1h" if day < count else "10s"
        each.append(simulate("linear", r2=r2, seconds=seconds, seed=day).ticks("FUND", "INDEX"))
        each[-1].time += day * DAY
    return concatenate(each)


def start_of(ticks, day):
    return int(np.searchsorted(ticks.time, ticks.time[0] + day * DAY))


def as_archived(messages):
    """The estimates and alerts of the sessions that close, in the archive's order."""
    closed = {(m.hedge, m.session): m for m in messages if m.type == "estimate" and m.final}
    estimates = [m for m in messages if m.type == "estimate" and (m.hedge, m.session) in closed]
    alerts = [m for m in messages if m.type == "alert" and (m.hedge, f"{m.since:%F}") in closed]
    return (
        sorted(estimates, key=lambda e: (e.session, e.hedge)),
        sorted(alerts, key=lambda a: (a.time, a.hedge)),
    )


def held(desk):
    archive = Archive(desk.state)
    return archive.estimates(usual=False), archive.alerts()


def unbroken(desk, *batches):
    monitor = Monitor(load_config(desk.config).hedge)
    return as_archived([message for ticks in batches for message in monitor.update(ticks)])
