"""Runs simulated days through the engine."""

import dataclasses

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


def minute_of(day, message):
    return (day.time[row_at(day, message.time)] - day.time[0]) / np.timedelta64(60, "s")


def late(day, lags):
    """A clean day whose target is late by each of these whole seconds, for equal parts of it."""
    rows = np.arange(len(day))
    behind = np.array(lags)[rows * len(lags) // len(day)]
    shown = np.maximum.accumulate(np.maximum(rows - behind, 0))  # a feed never goes back
    return dataclasses.replace(day, target=day.target[shown])
