"""Fresh tables for a list of hedges: their rules, and which symbol feeds which leg."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from streamanova.config.hedge import Hedge
from streamanova.config.settings import PERFECT, Settings
from streamanova.kernels import state
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.clean.channel import CHANNEL, DELTA, FILTER_RULES, POSITIVE, SIGNED
from streamanova.kernels.flow.prefetch import CACHED_HEDGES, LEGS_AHEAD
from streamanova.kernels.flow.rewiring import NEW_METHOD, NEW_PAPER
from streamanova.kernels.lag.delays import LINE_WIDTH
from streamanova.kernels.lag.finder import span_size
from streamanova.kernels.lag.sides import SIDE
from streamanova.kernels.outbox.events import MOST_STEPS
from streamanova.kernels.paper import LEAST_INCREMENTS, PRODUCTS, VECTORS, product_count
from streamanova.kernels.position.pnl import HOLDING
from streamanova.kernels.robust.bars import TARGET_BIT
from streamanova.kernels.robust.headline import headline_size
from streamanova.kernels.robust.scales import scale_rules, slot_count
from streamanova.kernels.robust.tracks import TRACK
from streamanova.model.times import DAY, SECOND

Table = NDArray[Any]
UNPLACED = -1  # the start of a span that has no place in an arena yet
_FIRST_RING = 512  # entries; a window that needs more grows when it does


class ChannelKey(NamedTuple):
    symbol: str
    kind: int
    leap: int
    spike_moves: float
    stub_spreads: float


class Leg(NamedTuple):
    role: int
    symbol: str
    instrument: str = ""  # that a delta is for


class Wiring(NamedTuple):
    tables: dict[str, Table]
    leg_symbols: list[str]
    channel_keys: list[ChannelKey]
    first_channel: dict[str, int]


def concatenate(tables: Sequence[Table]) -> Table:
    """A new table. It is copied as bytes, as numpy would go field by field and drop padding."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)


def is_in_money(hedge: Hedge) -> bool:
    """Whether a quantity or an account gives its figures in money."""
    return "quantity" in hedge.settings or hedge.account is not None


def legs_of(hedge: Hedge) -> list[Leg]:
    """A hedge's rows in the tables of legs and of holdings."""
    part = state.PART if len(hedge.weights) > 1 else state.TARGET
    carried = ((name, delta) for name, delta in hedge.deltas.items() if isinstance(delta, str))
    return [
        *(Leg(state.INSTRUMENT, symbol) for symbol in hedge.instruments),
        *(Leg(part, symbol) for symbol in hedge.weights),
        *(Leg(state.DELTA_LEG, symbol, name) for name, symbol in carried),
        *(Leg(state.CANDIDATE, symbol) for symbol in hedge.candidates),
    ]


def tracks_of(hedge: Hedge) -> list[Leg | str]:
    """A hedge's rows in the table of tracks."""
    return [
        *(Leg(state.INSTRUMENT, symbol) for symbol in hedge.instruments),
        "target",
        *(Leg(state.CANDIDATE, symbol) for symbol in hedge.candidates),
        *(Leg(state.PART, symbol) for symbol in hedge.weights if hedge.is_netted),
        *(["pnl"] if hedge.is_held else []),
    ]


def spans_of(tables: dict[str, Table]) -> list[Table]:
    """Every column of spans."""
    paper, sides = tables["hedges"]["paper"], tables["sides"]
    own = paper["vectors"], paper["window"]["newer"], paper["window"]["ring"]["span"]
    headline = tables["hedges"]["method"]["headline"]["span"]
    return [*own, headline, tables["tracks"]["span"], sides["span"], sides["line"]["span"]]


def wire(hedges: Sequence[Hedge], settings: Sequence[Settings]) -> Wiring:
    rules, leg_rules, leg_symbols = list[dict[str, Any]](), list[dict[str, Any]](), list[str]()
    channel_of: dict[ChannelKey, int] = {}
    first_track = first_side = 0
    for index, (hedge, own) in enumerate(zip(hedges, settings, strict=True)):
        legs, tracks, k = legs_of(hedge), tracks_of(hedge), len(hedge.instruments)
        target_route = first_track + k, k, TARGET_BIT
        routes = {
            track: (first_track + i, min(i, k), 1 << i if i < k else 0)
            for i, track in enumerate(tracks)
        }
        places = {"index": index, "first_leg": len(leg_rules), "legs": len(legs)}
        places |= {"first_track": first_track, "first_side": first_side, "tracks": len(tracks)}
        rules.append(_rules(hedge, own) | places | {"target_route": target_route})
        for leg in legs:
            channel = channel_of.setdefault(_channel_key(leg, own), len(channel_of))
            wires = {"hedge": index, "channel": channel, "route": routes.get(leg, target_route)}
            leg_rules.append(_leg_rules(hedge, own, leg) | wires)
            leg_symbols.append(leg.symbol)
        first_track, first_side = first_track + len(tracks), first_side + k + 1

    legs_table, holdings = _fresh_legs(_rows(leg_rules, state.LEG_RULES))
    first_leg, legs_table["rules"]["next_leg"] = _chains([rule["channel"] for rule in leg_rules])
    if len(hedges) > CACHED_HEDGES:
        _point_ahead(legs_table["rules"])
    keys = list(channel_of)
    first_channel, next_channels = _chains([key.symbol for key in keys])
    filters = [(*key[1:], first_leg[i], next_channels[i]) for i, key in enumerate(keys)]
    tables = {
        "hedges": _fresh_hedges(_rows(rules, state.RULES)),
        "legs": legs_table,
        "holdings": holdings,
        "channels": _fresh_channels(np.array(filters, FILTER_RULES)),
        "tracks": np.zeros(first_track, TRACK),
        "sides": np.zeros(first_side, SIDE),
    }
    _size_spans(tables)
    return Wiring(tables, leg_symbols, keys, first_channel)


def _rows(items: Iterable[dict[str, Any]], dtype: Any) -> Table:
    return np.array([tuple(item[name] for name in dtype.names) for item in items], dtype)


def _chains(owners: Sequence[Any]) -> tuple[dict[Any, int], list[int]]:
    """Link the rows of each owner. Returns each owner's first row, and each row's next or −1."""
    first: dict[Any, int] = {}
    following = [-1] * len(owners)
    for index in reversed(range(len(owners))):
        following[index] = first.get(owners[index], -1)
        first[owners[index]] = index
    return first, following


def _point_ahead(rules: Table) -> None:
    following, later = np.append(rules["next_leg"], -1), np.arange(len(rules))
    for _ in range(LEGS_AHEAD):
        later = following[later]
    ahead = rules["ahead"]
    ahead["leg"], ahead["hedge"] = later, rules["hedge"][later]
    ahead["track"] = rules["route"]["track"][later]


def _fresh_hedges(rules: Table) -> Table:
    table = np.zeros(len(rules), state.HEDGE)
    table["rules"], table["rewired"] = rules, NEW_METHOD | NEW_PAPER
    table["session"]["y"] = math.nan
    table["clock"] = table["settled"] = table["fast_until"] = NEVER
    table["hours"]["opens"] = table["hours"]["closes"] = NEVER
    table["first_time"] = table["first_ticked"] = -1
    table["position"]["next_review"] = table["next_adjustment"] = FAR
    table["lift"]["since"] = table["lift"]["changed_at"] = table["lag"]["leaning_since"] = NEVER
    table["lag"]["next_look"] = FAR
    return table


def _fresh_legs(rules: Table) -> tuple[Table, Table]:
    legs, holdings = np.zeros(len(rules), state.LEG), np.zeros(len(rules), HOLDING)
    legs["rules"] = rules
    legs["price"] = legs["settled"] = math.nan
    legs["next_adjustment"]["time"] = FAR
    holdings["mark"] = holdings["held_for_move"] = holdings["delta"]["value"] = math.nan
    holdings["delta"]["time"] = holdings["delta"]["next_time"] = NEVER
    carried = np.flatnonzero(rules["role"] == state.DELTA_LEG)
    first_legs = np.searchsorted(rules["hedge"], rules["hedge"][carried])
    holdings["delta"]["paused"][first_legs + rules["instrument"][carried]] = True
    return legs, holdings


def _fresh_channels(rules: Table) -> Table:
    channels = np.zeros(len(rules), CHANNEL)
    channels["rules"], channels["since_leap"] = rules, 1
    channels["time"] = channels["time_after_leap"] = NEVER
    channels["price"] = channels["bid"] = channels["ask"] = channels["held"] = math.nan
    return channels


def _size_spans(tables: dict[str, Table]) -> None:
    hedges, sides = tables["hedges"], tables["sides"]
    rules, paper, method = hedges["rules"], hedges["paper"], hedges["method"]
    k, track_sizes = rules["instruments"], np.zeros(len(hedges), int)
    for size in np.unique(k).tolist():
        scales, track_sizes[k == size] = scale_rules(size)
        method["scales"]["rules"][k == size] = np.array(scales, method["scales"]["rules"].dtype)
        method["headline"]["span"]["size"][k == size] = headline_size(size)
        paper["window"]["newer"]["size"][k == size] = product_count(size)
    paper["vectors"]["size"] = VECTORS * k
    samples = rules["window"] // np.maximum(rules["sample_every"], 1)
    entries = np.clip(samples, LEAST_INCREMENTS, _FIRST_RING)
    width = PRODUCTS + paper["window"]["newer"]["size"]
    _size_ring(paper["window"]["ring"], width, entries, MOST_STEPS + 1)
    tables["tracks"]["span"]["size"] = track_sizes.repeat(rules["tracks"])
    of_side = rules.repeat(k + 1)
    is_target = np.arange(len(sides)) - of_side["first_side"] == of_side["instruments"]
    sides["span"]["size"] = np.where(of_side["finds_lag"], span_size(is_target), 0)
    # Candidates may wait in any side's line, and parts in the target's.
    senders = np.where(is_target, of_side["price_tracks"], of_side["first_part_track"])
    senders -= of_side["instruments"]
    _size_ring(sides["line"], LINE_WIDTH, 0, MOST_STEPS * senders + 1)
    for spans in spans_of(tables):
        spans["start"] = UNPLACED


def _size_ring(ring: Table, width: Any, entries: Any, spare: Any) -> None:
    ring["width"], ring["spare"], ring["capacity"] = width, spare, entries + 2 * spare
    ring["span"]["size"] = ring["width"] * ring["capacity"]


def _nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def _leap(settings: Settings) -> int:
    return min(_nanoseconds(settings.max_gap), DAY)


def _channel_key(leg: Leg, settings: Settings) -> ChannelKey:
    kind = SIGNED if settings.may_be_negative(leg.symbol) else POSITIVE
    limits = (settings.spike_moves, settings.stub_spreads) if settings.filters else (0.0, 0.0)
    kind = DELTA if leg.role == state.DELTA_LEG else kind
    return ChannelKey(leg.symbol, kind, _leap(settings), *limits)


def _target_multiplier(hedge: Hedge, settings: Settings) -> float:
    """Money per point of the target's price, for one unit of it."""
    alone = next(iter(hedge.weights)) if len(hedge.weights) == 1 else ""
    return settings.multipliers.get(alone, settings.target_multiplier)


def _leg_rules(hedge: Hedge, settings: Settings, leg: Leg) -> dict[str, Any]:
    in_target = leg.role in (state.TARGET, state.PART)
    usual = settings.target_multiplier if in_target else settings.instrument_multiplier
    multiplier, weight = settings.multipliers.get(leg.symbol, usual), 1.0
    if in_target:
        weight = hedge.weights[leg.symbol] * (multiplier / _target_multiplier(hedge, settings))
    delta = hedge.deltas.get(leg.symbol) if leg.role == state.INSTRUMENT else None
    return {
        "next_leg": -1,
        "ahead": (-1, -1, -1),
        "role": leg.role,
        "weight": weight,
        "multiplier": multiplier,
        "set_delta": delta if isinstance(delta, float) else math.nan,
        "instrument": hedge.instruments.index(leg.instrument) if leg.instrument else -1,
    }


def _rules(hedge: Hedge, settings: Settings) -> dict[str, Any]:
    k, parts = len(hedge.instruments), len(hedge.weights)
    in_money = settings.quantity is not None or settings.account is not None
    first_part_track = k + 1 + len(hedge.candidates)
    durations = "sample_every window horizon max_gap estimate_every rehedge_grace"
    return {name: _nanoseconds(getattr(settings, name)) for name in durations.split()} | {
        "instruments": k,
        "slots": slot_count(k),
        "price_legs": k + parts,
        "first_part_track": first_part_track,
        "price_tracks": first_part_track + (parts if hedge.is_netted else 0),
        "leap": _leap(settings),
        "has_parts": parts > 1,
        "tracks_pnl": hedge.is_held or in_money,
        "is_held": hedge.is_held,
        "is_netted": hedge.is_netted,
        "has_account": settings.account is not None,
        "in_money": in_money,
        "finds_lag": settings.lag == "auto",
        "set_lag": 0.0 if settings.lag == "auto" else settings.lag,
        "has_tolerance": settings.tolerance is not None,
        "has_hours": bool(settings.session or settings.calendar),
        "anova_alpha": settings.anova_alpha,
        "stale_after": _nanoseconds(settings.stale_after or settings.max_gap),
        "delta_max_age": _nanoseconds(settings.delta_max_age) if settings.delta_max_age else FAR,
        "level": 1 - settings.confidence,
        "normal_quantile": normal_quantile(settings.confidence),
        "band_quantile": band_quantile(settings.confidence),
        # Below PERFECT, float rounding alone would reject a perfect hedge.
        "tolerance": max(settings.tolerance or 0.0, PERFECT),
        "delta_tolerance": max(settings.delta_tolerance, PERFECT),
        "size": 1.0
        if settings.quantity is None
        else settings.quantity * _target_multiplier(hedge, settings),
        "budget": settings.budget or math.nan,
        "loss_limit": settings.loss_limit or math.nan,
    }


_REFLECTIONS = 8


@functools.cache
def normal_quantile(confidence: float) -> float:
    return float(ndtri(0.5 + confidence / 2))


@functools.cache
def band_quantile(confidence: float) -> float:
    """The c with P(|W| ≤ c on all of [0, 1]) = confidence, for the band of section 4.2.

    >>> round(band_quantile(0.95), 4)
    2.2414
    """
    from scipy.optimize import brentq

    def leaves(c: float) -> float:  # by repeated reflection at ±c
        return 4 * sum((-1) ** k * ndtr(-(2 * k + 1) * c) for k in range(_REFLECTIONS))

    return float(brentq(lambda c: leaves(c) - (1 - confidence), 0.5, 8.0, xtol=1e-14))
