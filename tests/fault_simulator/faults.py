"""All that can happen to the desk. Each is a generator: it begins, yields, and ends.

One that does not yield is over at once. `step.variant` picks among the forms of a fault.
"""

import contextlib
import errno
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamanova.feeds.limits import MAX_FRAME, MAX_MESSAGE
from tests.fault_simulator.truth import FIRM, HELD, SECOND, SYMBOLS, Entry

HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
ORDINARY = "trade", "payment", "positions", "repeated_fill", "reload", "quick_restart"


class Step(NamedTuple):
    at: int
    kind: str
    seconds: int = 2
    account: str = "A"
    variant: int = 0

    def pick(self, *forms):
        return forms[self.variant % len(forms)]


class Fault(NamedTuple):
    act: Callable
    weight: float
    applies_to: Callable


FAULTS = {}


def fault(weight=1.0, only=lambda setup: True):
    def register(act):
        FAULTS[act.__name__] = Fault(act, weight, only)
        return act

    return register


# Trading


@fault()
def trade(desk, step):
    """Both legs, so that the hedge stays sound."""
    share = step.pick(0.1, -0.1, 0.2)
    for symbol, held in HELD[step.account].items():
        desk.send_fill(desk.truth.fill(step.account, symbol, share * held, fee=5.0))


@fault()
def lift(desk, step):
    symbol, held = list(HELD[step.account].items())[-1]
    desk.send_fill(desk.truth.fill(step.account, symbol, -held / 2))
    yield
    desk.send_fill(desk.truth.fill(step.account, symbol, held / 2))


@fault(0.5)
def payment(desk, step):
    symbol = next(iter(HELD[step.account]))
    desk.truth.entries.append(entry := Entry(step.account, symbol, step.at, 0, 0, cash=-400.0))
    desk.send_trade("cash", account=step.account, symbol=symbol, amount=-400, id=desk.id_of(entry))


@fault()
def positions(desk, step):
    desk.send_positions()


@fault()
def loss(desk, step):
    """Past an account's limit, or under it, though two of them pass the firm's."""
    account, money = step.pick((step.account, 20_000), (step.account, 4000), ("C", 8000))
    desk.truth.lose(account, money, min(step.seconds, 10))


@fault(0.5)
def firm_loss(desk, step):
    for account in "AB":
        desk.truth.lose(account, 4200, min(step.seconds, 10))


@fault(0.5, only=lambda setup: not setup.round_the_clock)
def overnight_gap(desk, step):
    truth, now = desk.truth, desk.truth.now
    if now < truth.setup.close:
        truth.now = truth.setup.close - 1
        truth.lose(step.account, 20_000, 1)
        truth.now = now


# Ticks


@contextlib.contextmanager
def _changing_ticks(desk, symbols, change):
    def only_those(symbol, stamps, prices):
        return change(symbol, stamps, prices) if symbol in symbols else (symbol, stamps, prices)

    desk.tick_faults.append(only_those)
    with desk.trouble("ticks"):
        yield
    desk.tick_faults.remove(only_those)


def _some_symbols(step):
    """One leg, both legs of a hedge, or every symbol."""
    legs = list(HELD[step.account])
    return (legs[:1], legs, SYMBOLS)[step.variant // 4]


@fault(2)
def wrong_clock(desk, step):
    shift = step.pick(-HOUR, -DAY, DAY, HOUR)
    with _changing_ticks(desk, _some_symbols(step), lambda s, t, p: (s, t + shift, p)):
        yield


@fault()
def stuck_clock(desk, step):
    stamp = desk.truth.stamp(step.at)
    with _changing_ticks(desk, _some_symbols(step), lambda s, t, p: (s, np.full_like(t, stamp), p)):
        yield


@fault()
def no_ticks(desk, step):
    with _changing_ticks(desk, _some_symbols(step), lambda *_: None):
        yield


@fault(0.7)
def zero_prices(desk, step):
    with _changing_ticks(desk, _some_symbols(step), lambda s, t, p: (s, t, 0 * p)):
        yield


@fault(0.7)
def renamed_symbols(desk, step):
    with _changing_ticks(desk, _some_symbols(step), lambda s, t, p: (f"{s}.N", t, p)):
        yield


# Connections


def _cut(desk, address):
    with desk.trouble(address):
        desk.host.network.cut(address)
        yield
    if not desk.troubles[address]:
        desk.host.network.mend(address)


@fault()
def price_feed_cut(desk, step):
    yield from _cut(desk, step.pick(*desk.price_feeds))


@fault(1.5)
def fills_feed_cut(desk, step):
    yield from _cut(desk, desk.fills_address)


# Fills that come wrong


def _odd_fill(desk, step):
    """A fill that is small enough to leave the hedge sound."""
    entry = desk.truth.fill(step.account, next(iter(HELD[step.account])), 50)
    entry.is_at_risk = True
    return entry


# With no numbers and no break, nothing could tell the service of it.
@fault(only=lambda setup: setup.numbered)
def dropped_fill(desk, step):
    desk.send_fill(_odd_fill(desk, step), is_dropped=True)


@fault(0.5)
def repeated_fill(desk, step):
    entry = desk.truth.fill(step.account, next(iter(HELD[step.account])), 50)
    desk.send_fill(entry)
    yield
    desk.send_fill(entry, time=int(desk.truth.stamp(step.at)))


@fault()
def busted_fill(desk, step):
    desk.send_fill(entry := _odd_fill(desk, step))
    yield
    kind, keys = step.pick(("fill", {"status": "busted"}), ("trade_cancel", {}))
    desk.send_fill(entry, kind, **keys)
    undone = Entry(entry.account, entry.symbol, desk.truth.now, -entry.quantity, entry.price)
    undone.is_at_risk = True
    desk.truth.entries.append(undone)


@fault(0.5)
def execution(desk, step):
    desk.send_fill(_odd_fill(desk, step), "execution")


@fault(0.5)
def unreadable_fill(desk, step):
    desk.send_fill(_odd_fill(desk, step), **step.pick({"quantity": "fifty"}, {"account": None}))


@fault(0.5)
def oversized_fill(desk, step):
    with desk.trouble("oversized"):  # past the larger limit, the connection is dropped
        desk.send_fill(_odd_fill(desk, step), padding=step.pick(MAX_MESSAGE, MAX_FRAME))
        yield


@fault(0.7)
def same_id_at_another_price(desk, step):
    entry = _odd_fill(desk, step)
    entry.price_error = 40.0
    desk.send_fill(entry)
    entry.price += entry.price_error
    desk.send_fill(entry)


@fault(0.7)
def fill_at_100_times(desk, step):
    entry = _odd_fill(desk, step)
    entry.quantity = -50  # so that believing it shows a gain
    desk.send_fill(entry, price=100 * entry.price)


@fault(0.7)
def fill_after_its_position(desk, step):
    entry = _odd_fill(desk, step)
    held, now = desk.truth.positions(entry.account)[entry.symbol], int(desk.truth.stamp(step.at))
    entry.follows_position_at = step.at + step.seconds
    # Before this step's other fills, which it does not hold.
    position = {"account": entry.account, "symbol": entry.symbol, "time": now - SECOND // 4}
    desk.send_trade("position", quantity=held, **position)
    yield
    desk.send_fill(entry, time=now - SECOND // 2)


@fault(0.1)
def many_unwatched_positions(desk, step):
    desk.strays = dict.fromkeys((f"S{number}" for number in range(201)), 1)
    desk.send_positions()
    yield
    desk.strays = dict.fromkeys(desk.strays, 0)
    desk.send_positions()


# The service


def _stop_amid_trading(desk, step):
    if desk.is_up:
        if step.variant % 2:  # as it saves its state
            desk.host.before_next_write = lambda: trade(desk, step)
        desk.service.stop()
        desk.host.before_next_write = None


@fault(0.7)
def quick_restart(desk, step):
    if desk.is_up:
        desk.service.stop()


@fault(1.5)
def stop(desk, step):
    with desk.trouble("down"):
        _stop_amid_trading(desk, step)
        yield


@fault(3)
def kill(desk, step):
    """With what was sent at this step on its way. A front's shards die with it, or stop."""
    with desk.trouble("down"):
        for shard in list(desk.shards.values()) if step.variant % 2 else ():
            shard.kill()
        if desk.is_up:
            desk.service.kill()
        if step.variant < 6:
            yield


@fault(1.5)
def kill_at_a_write(desk, step):
    with desk.trouble("kill_at_a_write"):
        desk.host.writes_until_kill = 1 + step.variant
        yield
        desk.host.writes_until_kill = None


@fault(0.7)
def stall(desk, step):
    with desk.trouble("stall"):
        if service := desk.service:
            service.paused = True
            yield
            service.paused = False


@fault(2)
def full_disk(desk, step):
    """Some end with a kill or a stop, which loses all that was not written."""
    with desk.trouble("full_disk"):
        desk.host.failing[desk.state] = errno.ENOSPC
        yield
        if desk.is_up and step.variant < 6:
            step.pick(desk.service.kill, desk.service.stop)()
            desk.settle()  # so that its last alerts are heard while the disk is full
    if not desk.troubles["full_disk"]:
        desk.host.failing.clear()


@fault(6, only=lambda setup: setup.service != "single")
def lost_shard(desk, step):
    """It is killed, or hangs and is killed at last, or hangs and goes on."""
    number, how = "AB".index(step.account), step.pick("killed", "hangs, then killed", "hangs")
    if shard := desk.shards.get(number):
        with desk.trouble("lost_shard"):
            (fleet := desk.service.fleet).kept_down.add(number)
            shard.paused = True
            if how == "killed":
                shard.kill()
            yield
            shard.paused = False
            if how != "hangs":
                shard.kill()
            fleet.kept_down.discard(number)


# Reloads


@fault(0.7)
def reload(desk, step):
    desk.limits[FIRM] += 1
    desk.reload()


@fault()
def renamed_hedge(desk, step):
    desk.names[step.account] += "'"
    desk.reload()


@fault(0.5)
def lowered_limit(desk, step):
    desk.limits[step.account] = 3000
    desk.reload()


@fault()
def refused_reload(desk, step):
    desk.has_typo = True
    desk.reload()
    desk.has_typo = False
    yield
    desk.reload()
