"""Fresh tables for a list of hedges: their rules, and which symbol feeds which leg."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamanova.config.hedge import Hedge
from streamanova.config.settings import PERFECT, Settings
from streamanova.engine.quantiles import band_quantile, normal_quantile
from streamanova.kernels import state
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.clean.channel import CHANNEL, DELTA, FILTER_RULES, POSITIVE, SIGNED
from streamanova.kernels.paper.window import LEAST_INCREMENTS, SPARE_ENTRIES
from streamanova.model.times import DAY, SECOND

Table = NDArray[Any]
_FIRST_RING = 512  # entries; a window that needs more grows when it does


class ChannelKey(NamedTuple):
    symbol: str
    kind: int
    leap: int
    spike_moves: float
    stub_spreads: float


class Wiring(NamedTuple):
    hedges: Table
    legs: Table
    channels: Table
    leg_symbols: list[str]
    channel_keys: list[ChannelKey]
    first_channel: dict[str, int]


def wire(hedges: Sequence[Hedge], settings: Sequence[Settings]) -> Wiring:
    rules, leg_symbols = [], []
    leg_rules: list[tuple[int, int, int, float, int]] = []
    channel_of: dict[ChannelKey, int] = {}
    for index, (hedge, own) in enumerate(zip(hedges, settings, strict=True)):
        rules.append(_rules(hedge, own, index, first_leg=len(leg_rules)))
        for symbol, role, weight in _legs(hedge):
            channel = channel_of.setdefault(_channel_key(symbol, role, own), len(channel_of))
            leg_rules.append((index, -1, role, weight, channel))
            leg_symbols.append(symbol)

    legs = np.zeros(len(leg_rules), state.LEG)
    legs["rules"] = np.array(leg_rules, state.LEG_RULES)
    legs["price"] = legs["leap_price"] = math.nan
    first_leg, legs["rules"]["next_leg"] = _chains([rule[-1] for rule in leg_rules])

    keys = list(channel_of)
    first_channel, next_channels = _chains([key.symbol for key in keys])
    channels = np.zeros(len(keys), CHANNEL)
    channels["rules"] = np.array(
        [(*key[1:], first_leg[i], next_channels[i]) for i, key in enumerate(keys)],
        FILTER_RULES,
    )
    channels["time"] = channels["time_after_leap"] = NEVER
    channels["since_leap"] = 1
    channels["price"] = channels["bid"] = channels["ask"] = channels["held"] = math.nan

    table = np.zeros(len(hedges), state.HEDGE)
    table["rules"] = np.array(rules, state.RULES)
    for field in "clock", "settled", "plain_until", "opens", "closes", "leap_time":
        table[field] = NEVER
    table["first_time"] = -1
    table["settled_x"] = table["settled_y"] = math.nan
    table["desk"]["next_time"] = NEVER
    table["desk"]["beta"] = [h.delta if isinstance(h.delta, float) else math.nan for h in hedges]
    table["desk"]["paused"] = [isinstance(hedge.delta, str) for hedge in hedges]
    table["window"]["capacity"] = [_ring_capacity(own) for own in settings]
    return Wiring(table, legs, channels, leg_symbols, keys, first_channel)


def _chains(owners: Sequence[Any]) -> tuple[dict[Any, int], list[int]]:
    """Link the positions of each owner in order: its first, and each one's next or −1."""
    first: dict[Any, int] = {}
    following = [-1] * len(owners)
    for position in reversed(range(len(owners))):
        following[position] = first.get(owners[position], -1)
        first[owners[position]] = position
    return first, following


def _legs(hedge: Hedge) -> list[tuple[str, int, float]]:
    legs = [(hedge.instrument, state.INSTRUMENT, 1.0)]
    legs += [(symbol, state.TARGET, weight) for symbol, weight in hedge.weights.items()]
    return [*legs, (hedge.delta, state.DELTA_LEG, 1.0)] if isinstance(hedge.delta, str) else legs


def _nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def _leap(settings: Settings) -> int:
    return min(_nanoseconds(settings.max_gap), DAY)


def _channel_key(symbol: str, role: int, settings: Settings) -> ChannelKey:
    negative = settings.negative
    signed = negative if isinstance(negative, bool) else symbol in negative
    kind = SIGNED if signed else POSITIVE
    limits = (settings.spike_moves, settings.stub_spreads) if settings.filters else (0.0, 0.0)
    return ChannelKey(symbol, DELTA if role == state.DELTA_LEG else kind, _leap(settings), *limits)


def _ring_capacity(settings: Settings) -> int:
    samples = settings.window / settings.sample_every if settings.sample_every else math.inf
    return int(min(max(samples, LEAST_INCREMENTS), _FIRST_RING)) + 2 * SPARE_ENTRIES


def _rules(hedge: Hedge, own: Settings, index: int, first_leg: int) -> tuple[Any, ...]:
    ages = isinstance(hedge.delta, str) and own.delta_max_age is not None
    rules = {
        "leap": _leap(own),
        "sample_every": _nanoseconds(own.sample_every),
        "window": _nanoseconds(own.window),
        "horizon": _nanoseconds(own.horizon),
        "index": index,
        "has_delta": hedge.delta is not None,
        "is_basket": len(hedge.weights) > 1,
        "tracks_pnl": hedge.delta is not None or own.quantity is not None,
        "anova_alpha": own.anova_alpha,
        "first_leg": first_leg,
        "price_legs": 1 + len(hedge.weights),
        "max_gap": _nanoseconds(own.max_gap),
        "stale_after": _nanoseconds(own.stale_after or own.max_gap),
        "delta_max_age": _nanoseconds(own.delta_max_age or 0) if ages else 2**63 - 1,
        "estimate_every": _nanoseconds(own.estimate_every),
        "level": 1 - own.confidence,
        "normal_quantile": normal_quantile(own.confidence),
        "band_quantile": band_quantile(own.confidence),
        # Below PERFECT, float rounding alone would reject a perfect hedge.
        "tolerance": max(own.tolerance or 0.0, PERFECT),
        "delta_tolerance": max(own.delta_tolerance, PERFECT),
        "money_per_point": (own.quantity or math.nan) * own.target_multiplier,
        "instrument_multiplier": own.instrument_multiplier,
        "budget": own.budget or math.nan,
        "loss_limit": own.loss_limit or math.nan,
    }
    return tuple(rules[name] for name in state.RULES.names or ())
