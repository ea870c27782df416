"""Fresh tables for a list of hedges: their rules, and which symbol feeds which leg."""

import functools
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import MODEL_DELTA, Hedge
from streamanova.config.settings import PERFECT, Settings
from streamanova.engine.rest import NO_SYMBOL, is_symbol
from streamanova.engine.tables import (
    ChannelKey,
    Table,
    channel_key,
    fresh_channels,
    leap_of,
    nanoseconds,
)
from streamanova.kernels import state
from streamanova.kernels.advice import tables as advice
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.clean.channel import DELTA, FILTER_RULES, POSITIVE
from streamanova.kernels.flow.prefetch import CACHED_HEDGES, LEGS_AHEAD
from streamanova.kernels.flow.rewiring import NEW_METHOD, NEW_PAPER
from streamanova.kernels.lag.delays import LINE_WIDTH
from streamanova.kernels.lag.finder import span_size
from streamanova.kernels.lag.sides import SIDE
from streamanova.kernels.ledger.rolling import FROM_CLOSE, FROM_OPEN
from streamanova.kernels.ledger.valuation import FUTURE, INVERSE, SPOT
from streamanova.kernels.outbox.events import MOST_STEPS
from streamanova.kernels.paper import LEAST_INCREMENTS, PRODUCTS, VECTORS, product_count
from streamanova.kernels.position.pnl import HOLDING
from streamanova.kernels.robust.bars import TARGET_BIT
from streamanova.kernels.robust.headline import headline_size
from streamanova.kernels.robust.scales import scale_rules, slot_count
from streamanova.kernels.robust.tracks import TRACK

UNPLACED = -1  # the start of a span that has no place in an arena yet
_FIRST_RING = 512  # entries; a window that needs more grows when it does
_CHANNEL_KINDS = {state.DELTA_LEG: DELTA, state.RATE: POSITIVE}  # of the legs that are no prices
_VALUED_AS = {"future": FUTURE, "inverse": INVERSE}


class Leg(NamedTuple):
    role: int
    symbol: str
    instrument: str = ""  # that a delta is for


class Wiring(NamedTuple):
    tables: dict[str, Table]
    leg_symbols: list[str]
    channel_keys: list[ChannelKey]
    first_channel: dict[str, int]


def is_in_money(hedge: Hedge) -> bool:
    """Whether a quantity or an account gives its figures in money."""
    return "quantity" in hedge.settings or hedge.account is not None


def rate_symbols_of(hedge: Hedge, config: LedgerConfig) -> list[str]:
    """Those that convert its prices. One that takes the rest of its account may need any."""
    prices = [*hedge.instruments, *hedge.weights, *hedge.candidates]
    rates = [config.rate_of(symbol).symbol for symbol in prices]
    if hedge.takes_rest:
        rates = [*config.rate_symbols, *rates]
    return list(dict.fromkeys(filter(None, rates)))


def legs_of(hedge: Hedge, config: LedgerConfig) -> list[Leg]:
    """A hedge's rows in the tables of legs and of holdings."""
    part = state.PART if len(hedge.weights) > 1 else state.TARGET
    carried = ((name, delta) for name, delta in hedge.deltas.items() if isinstance(delta, str))
    return [
        *(Leg(state.INSTRUMENT, symbol) for symbol in hedge.instruments),
        *(Leg(part, symbol) for symbol in hedge.weights),
        *(Leg(state.DELTA_LEG, symbol, name) for name, symbol in carried),
        *(Leg(state.CANDIDATE, symbol) for symbol in hedge.candidates),
        *(Leg(state.RATE, symbol) for symbol in rate_symbols_of(hedge, config)),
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


def part_sums_of(hedge: Hedge) -> list[str]:
    """A hedge's rows in the table of sums that its adviser keeps for its target."""
    if not hedge.is_held:
        return []
    return list(hedge.weights) if hedge.is_netted else ["target"]


def spans_of(tables: dict[str, Table]) -> list[Table]:
    """Every column of spans."""
    paper, sides = tables["hedges"]["paper"], tables["sides"]
    own = paper["vectors"], paper["window"]["newer"], paper["window"]["ring"]["span"]
    headline = tables["hedges"]["method"]["headline"]["span"]
    others = (tables[name]["span"] for name in ("tracks", "sides", "advisers", "part_sums"))
    return [*own, headline, *others, sides["line"]["span"]]


def wire(hedges: Sequence[Hedge], settings: Sequence[Settings], config: LedgerConfig) -> Wiring:
    rules, leg_rules, leg_symbols = list[dict[str, Any]](), list[dict[str, Any]](), list[str]()
    channel_of: dict[ChannelKey, int] = {}
    first_track = first_side = advisers = part_sums = 0
    for index, (hedge, own) in enumerate(zip(hedges, settings, strict=True)):
        legs, tracks, k = legs_of(hedge, config), tracks_of(hedge), len(hedge.instruments)
        target_route = first_track + k, k, TARGET_BIT
        routes = {
            track: (first_track + i, min(i, k), 1 << i if i < k else 0)
            for i, track in enumerate(tracks)
        }
        places = {"index": index, "first_leg": len(leg_rules), "legs": len(legs)}
        places |= {"first_track": first_track, "first_side": first_side, "tracks": len(tracks)}
        rate_legs = {
            leg.symbol: i for i, leg in enumerate(legs, len(leg_rules)) if leg.role == state.RATE
        }
        places |= {"has_rates": bool(rate_legs), "adviser": advisers, "first_part_sums": part_sums}
        rules.append(_rules(config, hedge, own) | places | {"target_route": target_route})
        for leg in legs:
            is_model = leg.role == state.DELTA_LEG and leg.symbol == MODEL_DELTA
            heard = (
                leg._replace(symbol=NO_SYMBOL)
                if is_model and config.takes_model_delta(hedge)
                else leg
            )
            channel = channel_of.setdefault(_channel_key(heard, own), len(channel_of))
            wires = {"hedge": index, "channel": channel, "route": routes.get(leg, target_route)}
            leg_rules.append(_leg_rules(config, hedge, own, leg, rate_legs) | wires)
            leg_symbols.append(leg.symbol)
        first_track, first_side = first_track + len(tracks), first_side + k + 1
        advisers += rules[-1]["tracks_pnl"]
        part_sums += len(part_sums_of(hedge))

    legs_table, holdings = _fresh_legs(_rows(leg_rules, state.LEG_RULES))
    first_leg, legs_table["rules"]["next_leg"] = _chains([rule["channel"] for rule in leg_rules])
    if len(hedges) > CACHED_HEDGES:
        _point_ahead(legs_table["rules"])
    keys = list(channel_of)
    first_channel, next_channels = _chains([key.symbol for key in keys])
    filters = [(*key[1:], first_leg[i], next_channels[i], -1) for i, key in enumerate(keys)]
    channels = fresh_channels(len(keys))
    channels["rules"] = np.array(filters, FILTER_RULES)
    tables = {
        "hedges": _fresh_hedges(_rows(rules, state.RULES)),
        "legs": legs_table,
        "holdings": holdings,
        "channels": channels,
        "tracks": np.zeros(first_track, TRACK),
        "sides": np.zeros(first_side, SIDE),
        "advisers": np.zeros(advisers, advice.ADVISER),
        "part_sums": np.zeros(part_sums, advice.PART_SUMS),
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
    table["position"]["reading"]["pnl"] = table["position"]["reading"]["overnight"] = math.nan
    return table


def _fresh_legs(rules: Table) -> tuple[Table, Table]:
    legs, holdings = np.zeros(len(rules), state.LEG), np.zeros(len(rules), HOLDING)
    legs["rules"] = rules
    legs["price"] = legs["settled"] = math.nan
    legs["abroad"]["price"] = legs["abroad"]["converted"] = math.nan
    legs["next_adjustment"]["time"] = FAR
    holdings["mark"] = holdings["held_for_move"] = holdings["delta"]["value"] = math.nan
    holdings["delta"]["time"] = holdings["delta"]["next_time"] = NEVER
    carried = np.flatnonzero(rules["role"] == state.DELTA_LEG)
    first_legs = np.searchsorted(rules["hedge"], rules["hedge"][carried])
    holdings["delta"]["paused"][first_legs + rules["instrument"][carried]] = True
    return legs, holdings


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
    fitted_k = np.where(rules["is_held"], k, 0)
    tables["advisers"]["span"]["size"] = advice.adviser_size(fitted_k[rules["tracks_pnl"]])
    parts = np.diff(rules["first_part_sums"], append=len(tables["part_sums"]))
    tables["part_sums"]["span"]["size"] = advice.part_sums_size(k.repeat(parts))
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


def _channel_key(leg: Leg, settings: Settings) -> ChannelKey:
    symbol = leg.symbol if is_symbol(leg.symbol) else NO_SYMBOL  # one channel for all spare parts
    return channel_key(symbol, settings, _CHANNEL_KINDS.get(leg.role))


def multiplier_in(config: LedgerConfig, hedge: Hedge, settings: Settings, symbol: str) -> float:
    """Money per point of one of a hedge's symbols."""
    is_target = symbol in hedge.weights and symbol not in hedge.instruments
    return _multiplier(config, hedge, settings, symbol, is_target)


def _multiplier(
    config: LedgerConfig, hedge: Hedge, settings: Settings, symbol: str, is_target: bool
) -> float:
    usual = settings.target_multiplier if is_target else settings.instrument_multiplier
    # A bare `quantity` of a listed option has always been in shares.
    in_contracts = hedge.account or config.contracts or config.takes_model_delta(hedge)
    if usual == 1 and in_contracts:
        usual = config.terms.usual_multiplier(symbol) or usual
    return config.contract(symbol).multiplier or settings.multipliers.get(symbol, usual)


def _target_multiplier(config: LedgerConfig, hedge: Hedge, settings: Settings) -> float:
    """Money per point of the target's price, for one unit of it."""
    if len(hedge.weights) > 1:
        return settings.target_multiplier
    return _multiplier(config, hedge, settings, next(iter(hedge.weights)), True)


def contract_rules(config: LedgerConfig, symbol: str, multiplier: float) -> tuple[int, float, int]:
    """A `CONTRACT`. A name that is no symbol stands for cash in a currency."""
    contract = config.contract(symbol)
    currency = contract.currency if is_symbol(symbol) else symbol.removeprefix(NO_SYMBOL)
    is_base = currency is None or currency == config.base
    code = 0 if is_base else 1 + zlib.crc32(str(currency).encode())
    return _VALUED_AS.get(contract.kind, SPOT), multiplier, code


def conversion_rules(
    config: LedgerConfig, symbol: str, rate_legs: Mapping[str, int]
) -> dict[str, Any]:
    """The fields of `LEG_RULES` that put a symbol's prices in the base currency."""
    rate = config.rate_of(symbol)
    return {
        "is_converted": rate.symbol is not None or rate.fixed != 1,
        "inverts_rate": rate.is_inverted,
        "rate_leg": -1 if rate.symbol is None else rate_legs[rate.symbol],
        "fixed_rate": rate.fixed,
    }


def loss_from_rule(settings: Settings) -> int:
    if isinstance(settings.loss_from, str):
        return FROM_CLOSE if settings.loss_from == "close" else FROM_OPEN
    return nanoseconds(settings.loss_from)


def _leg_rules(
    config: LedgerConfig, hedge: Hedge, settings: Settings, leg: Leg, rate_legs: Mapping[str, int]
) -> dict[str, Any]:
    in_target = leg.role in (state.TARGET, state.PART)
    multiplier, weight = _multiplier(config, hedge, settings, leg.symbol, in_target), 1.0
    if in_target and not hedge.is_netted:
        weight = hedge.weights[leg.symbol] * (
            multiplier / _target_multiplier(config, hedge, settings)
        )
    delta = hedge.deltas.get(leg.symbol) if leg.role == state.INSTRUMENT else None
    is_price = leg.role not in _CHANNEL_KINDS
    terms = config.contract(leg.symbol if leg.role == state.INSTRUMENT else "")
    return conversion_rules(config, leg.symbol if is_price else "", rate_legs) | {
        "next_leg": -1,
        "ahead": (-1, -1, -1),
        "role": leg.role,
        "weight": weight,
        "contract": contract_rules(config, leg.symbol if is_symbol(leg.symbol) else "", multiplier),
        "line": -1,
        "cost": math.nan if terms.cost is None else terms.cost,
        "lot": terms.lot or (0.0 if terms.kind == "spot" else 1.0),
        "next_of_line": -1,
        "set_delta": delta if isinstance(delta, float) else math.nan,
        "instrument": hedge.instruments.index(leg.instrument) if leg.instrument else -1,
    }


def _rules(config: LedgerConfig, hedge: Hedge, settings: Settings) -> dict[str, Any]:
    k, parts = len(hedge.instruments), len(hedge.weights)
    in_money = settings.quantity is not None or settings.account is not None
    first_part_track = k + 1 + len(hedge.candidates)
    durations = "sample_every window horizon max_gap estimate_every rehedge_grace"
    return {name: nanoseconds(getattr(settings, name)) for name in durations.split()} | {
        "instruments": k,
        "slots": slot_count(k),
        "price_legs": k + parts,
        "first_part_track": first_part_track,
        "price_tracks": first_part_track + (parts if hedge.is_netted else 0),
        "leap": leap_of(settings),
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
        "stale_after": nanoseconds(settings.stale_after or settings.max_gap),
        "delta_max_age": nanoseconds(settings.delta_max_age) if settings.delta_max_age else FAR,
        "level": 1 - settings.confidence,
        "normal_quantile": normal_quantile(settings.confidence),
        "band_quantile": band_quantile(settings.confidence),
        # Below PERFECT, float rounding alone would reject a perfect hedge.
        "tolerance": max(settings.tolerance or 0.0, PERFECT),
        "delta_tolerance": max(settings.delta_tolerance, PERFECT),
        "size": 1.0
        if settings.quantity is None
        else settings.quantity * _target_multiplier(config, hedge, settings),
        "budget": settings.budget or math.nan,
        "loss_limit": settings.loss_limit or math.nan,
        "risk_price": settings.risk_price,
        "loss_from": loss_from_rule(settings),
        "has_inverse": False,  # until the ledger's lines are connected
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
