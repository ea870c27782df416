"""Runs simulated days through the engine."""

import numpy as np

from streamanova import analyze


def run(day, delta=None, **settings):
    settings.setdefault("estimate_every", "1d")
    return analyze(day.time, day.target, day.instrument, delta, **settings)


def close(day, delta=None, **settings):
    """The day's final estimate."""
    return run(day, delta, **settings).estimates[-1]


def fired(result, kind):
    return [alert for alert in result.alerts if alert.kind == kind and alert.state == "firing"]


def row_at(day, moment):
    """The last row at or before an aware datetime."""
    stamp = np.datetime64(moment.replace(tzinfo=None), "ns")
    return int(np.searchsorted(day.time, stamp, "right")) - 1


def over_samples(running, anova):
    """What a running truth gained over the samples that `anova` summed, on a clean day."""
    return running[-1] - running[-1 - anova.samples]


def true_pnl(day, delta):
    """The running P&L of one unit of the target, hedged at true prices with `delta`."""
    held = np.broadcast_to(delta, len(day))[:-1]
    return np.append(0, np.cumsum(np.diff(day.true_target) - held * np.diff(day.true_instrument)))
