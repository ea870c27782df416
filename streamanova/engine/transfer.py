"""Moving saved state into a fresh book, after a restart or under new settings.

A hedge's state has parts, and each goes on unless a change makes it mean something else. The ledger
goes on through every change.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.config.settings import HOURS
from streamanova.engine.alerts import Alerter
from streamanova.engine.book import Book
from streamanova.engine.ledger_state import transfer_ledger
from streamanova.engine.migrations import State
from streamanova.engine.rest import is_symbol
from streamanova.engine.tables import BY_KIND, NEVER_COPIED, Table, copy_state
from streamanova.engine.wiring import Leg, is_in_money, legs_of, part_sums_of, tracks_of
from streamanova.kernels import state as s
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.flow import rewiring
from streamanova.kernels.lag.delays import LINE_TRACK, NO_TRACK
from streamanova.model.kinds.positions import sums_restarted
from streamanova.model.messages import Alert
from streamanova.model.text import listing, printable

_METHOD, _PAPER = ("bar", "lag", "method", "lift"), ("paper",)
_MONEY = ("position", "risk", "history")


class Kept(NamedTuple):
    """Which parts of a hedge's state go on."""

    origin: int  # its index in the old book
    target: bool = True
    paper: bool = True
    method: bool = True
    money: bool = True
    tolerance: bool = True


def match_hedges(old: Sequence[Hedge], new: Sequence[Hedge]) -> dict[int, Kept]:
    """Match new hedges to the old ones whose sessions they continue, with what each keeps."""
    by_name = {hedge.name: index for index, hedge in enumerate(old)}
    names = {hedge.name for hedge in new}
    # A name that was never given changes with the weights and the instruments.
    nameless: dict[str, list[int]] = {}  # the hedges that have gone, by each part of their targets
    for index, hedge in enumerate(old):
        for symbol in hedge.weights if hedge.name not in names and not hedge.is_named else ():
            nameless.setdefault(symbol, []).append(index)
    origins = {
        index: by_name[hedge.name]
        for index, hedge in enumerate(new)
        if hedge.name in by_name and _continues(old[by_name[hedge.name]], hedge, False)
    }
    alike = [
        (len(old[origin].weights.keys() ^ hedge.weights.keys()), index, origin)
        for index, hedge in enumerate(new)
        if hedge.name not in by_name and not hedge.is_named
        for origin in {origin for symbol in hedge.weights for origin in nameless.get(symbol, ())}
    ]
    gone = {
        _unnamed(h): index for index, h in enumerate(old) if h.name not in names and is_in_money(h)
    }
    alike += [
        (-1, index, gone[_unnamed(hedge)])
        for index, hedge in enumerate(new if gone else ())
        if hedge.name not in by_name and _unnamed(hedge) in gone
    ]
    taken: set[int] = set()
    for _, index, origin in sorted(alike):
        if (
            index not in origins
            and origin not in taken
            and _continues(old[origin], new[index], True)
        ):
            origins[index] = origin
            taken.add(origin)
    return {
        index: _kept(origin, old[origin], new[index]) for index, origin in sorted(origins.items())
    }


def _unnamed(hedge: Hedge) -> tuple[Any, ...]:
    """What a hedge that is only renamed still has. Its P&L goes on under the new name."""
    return hedge.target, hedge.instruments, hedge.account


def under_new_terms(kept: dict[int, Kept], old: Book, new: Book) -> dict[int, Kept]:
    """A hedge whose prices are now in another currency, or of another kind, starts afresh."""
    before, after = old.config, new.config
    if (before.contracts, before.currencies) == (after.contracts, after.currencies):
        return kept
    still_kept = {}
    for index, keeps in kept.items():
        hedge = new.hedges[index]
        pairs = [(before.contract(s), after.contract(s)) for s in hedge.symbols]
        if before.base != after.base or any(
            (was.kind, was.currency) != (now.kind, now.currency) for was, now in pairs
        ):
            continue
        is_basket = len(hedge.weights) > 1 and not hedge.is_netted
        if is_basket and any(was.multiplier != now.multiplier for was, now in pairs):
            keeps = keeps._replace(target=False, paper=False, method=False)
        still_kept[index] = keeps
    return still_kept


def renamed(old: Sequence[Hedge], new: Sequence[Hedge]) -> dict[str, str]:
    """The old name of each hedge that carries on a session under another."""
    if {hedge.name for hedge in old} <= {hedge.name for hedge in new}:
        return {}
    pairs = (
        (new[index].name, old[kept.origin].name) for index, kept in match_hedges(old, new).items()
    )
    return {name: was for name, was in pairs if name != was}


def _same(old: Hedge, new: Hedge, *keys: str) -> bool:
    before, after = old.resolve(), new.resolve()
    return all(getattr(before, key) == getattr(after, key) for key in keys)


def _continues(old: Hedge, new: Hedge, strictly: bool) -> bool:
    if old == new:
        return True
    if strictly and (old.account != new.account or not set(old.instruments) & set(new.instruments)):
        return False
    shares_a_part = old.target == new.target or bool(set(old.weights) & set(new.weights))
    return shares_a_part and _same(old, new, *HOURS)


def _kept(origin: int, old: Hedge, new: Hedge) -> Kept:
    same_weights = list(old.weights.items()) == list(new.weights.items())
    if old.takes_rest and new.takes_rest:  # it may have other spare parts
        parts = list(filter(is_symbol, old.weights))
        same_weights = parts == list(new.weights)[: len(parts)]
    if old == new and same_weights:
        return Kept(origin)
    weighted = len(new.weights) == 1 or new.is_netted or _same(old, new, "multipliers")
    target = weighted and same_weights and old.is_netted == new.is_netted
    legs = target and old.instruments == new.instruments
    return Kept(
        origin,
        target=target,
        paper=legs and _same(old, new, "sample_every", "window"),
        method=legs and _same(old, new, "horizon", "lag"),
        # What was only supposed, or counted for one unit, is not the P&L of a position.
        money=(is_in_money(old), old.is_held) == (is_in_money(new), new.is_held),
        tolerance=_same(old, new, "tolerance"),
    )


def transfer_state(
    book: Book,
    state: State,
    old: Sequence[Hedge],
    old_config: LedgerConfig,
    kept: Mapping[int, Kept],
) -> None:
    """Fill a fresh book from a state whose hedges were `old`. Then it must `apply_rules`."""
    _transfer_hedges(book, state, kept)
    old_rules, rules = state.arrays["hedges"]["rules"], book.rows["rules"]
    pairs: dict[str, list[tuple[int, int]]] = {
        n: [] for n in ("legs", "holdings", "tracks", "sides", "advisers", "part_sums")
    }
    changed_deltas = []
    for index, keeps in kept.items():
        was, hedge = old[keeps.origin], book.hedges[index]
        changed_deltas += [
            leg
            for leg, symbol in enumerate(hedge.instruments, rules["first_leg"][index])
            if hedge.deltas.get(symbol) != was.deltas.get(symbol)
        ]

        def rows(field: str, own: list[Any], before: list[Any]) -> list[tuple[int, int]]:
            start, old_start = int(rules[field][index]), int(old_rules[field][keeps.origin])  # noqa: B023
            places = {key: old_start + i for i, key in enumerate(before)}
            return [(start + i, places[key]) for i, key in enumerate(own) if key in places]

        both = legs_of(hedge, book.config), legs_of(was, old_config)
        legs = rows("first_leg", *(list(map(_price_of, each)) for each in both))
        pairs["legs"] += legs
        pairs["holdings"] += legs if keeps.money else []
        if keeps.method and "tracks" in state.arrays:
            old_tracks = [None if t == "pnl" and not keeps.money else t for t in tracks_of(was)]
            pairs["tracks"] += rows("first_track", tracks_of(hedge), old_tracks)
            pairs["sides"] += rows("first_side", *[list(range(len(hedge.instruments) + 1))] * 2)
        if "advisers" in state.arrays and _keeps_adviser(was, hedge, keeps):
            pairs["advisers"] += rows("adviser", ["adviser"], ["adviser"])
            pairs["part_sums"] += rows("first_part_sums", part_sums_of(hedge), part_sums_of(was))
    waiting_for_delta = book.tables["holdings"]["delta"]["paused"].copy()
    for name, matched in pairs.items():
        if matched:
            to, source = np.array(matched).T
            copy_state(book.tables[name], to, state.arrays[name].take(source))
    _reset_deltas(book, waiting_for_delta, changed_deltas)
    _relink_ticked_legs(book, state, kept)
    _transfer_channels(book, state)
    transfer_ledger(book, state.facts["ledger"], state.arrays)
    book.lay_out(state.arrays["arena"])
    for index in np.flatnonzero(book.rows["lag"]["shifted"]).tolist():
        _readdress_delayed_ticks(book, index, old[kept[index].origin])


def _keeps_adviser(old: Hedge, new: Hedge, keeps: Kept) -> bool:
    """Each part of a netted target has its own sums, so others may come and go."""
    if not (keeps.money and (new.is_held or is_in_money(new))):
        return False
    both_netted = old.is_netted and new.is_netted and old.instruments == new.instruments
    return keeps.method or (both_netted and _same(old, new, "horizon", "lag"))


def _price_of(leg: Leg) -> Leg:
    """The leg as a key for matching, in which a whole target and a part of one are the same."""
    return leg._replace(role=s.TARGET) if leg.role == s.PART else leg


def _transfer_hedges(book: Book, state: State, kept: Mapping[int, Kept]) -> None:
    table, old = book.rows, state.arrays["hedges"]
    rows = np.array(list(kept), int)
    keeps = np.array(list(kept.values()), int).reshape(-1, len(Kept._fields))
    origin = keeps[:, 0]
    target, paper, method, money, tolerance = (keeps[:, 1:] != 0).T
    parts = (
        dict.fromkeys(_METHOD, method) | dict.fromkeys(_MONEY, money) | dict.fromkeys(_PAPER, paper)
    )
    for name in old.dtype.names or ():
        chosen = parts.get(name, slice(None))
        if name in s.HEDGE.fields and name not in NEVER_COPIED:  # type: ignore[operator]
            copy_state(table[name], rows[chosen], old[name][origin[chosen]])
    for was, kind in enumerate(state.facts["kinds"]):
        for name in BY_KIND if kind in s.ALERT_KINDS else ():
            table[name][rows, s.ALERT_KINDS.index(kind)] = old[name][origin, was]
    changes = (
        ~target * rewiring.NEW_TARGET | ~paper * rewiring.NEW_PAPER | ~method * rewiring.NEW_METHOD
    )
    changes |= ~money * rewiring.NEW_MONEY | ~tolerance * rewiring.NEW_TOLERANCE
    table["rewired"][rows] |= changes.astype(np.uint8)
    table["fast_until"][rows] = NEVER


def _reset_deltas(book: Book, on_the_feed: Table, changed: list[int]) -> None:
    """Clear the timing of deltas that are not on the feed, or now come from another symbol."""
    delta, afresh = book.tables["holdings"]["delta"], ~on_the_feed
    afresh[changed] = True
    delta["paused"][afresh] = on_the_feed[afresh]
    delta["time"][afresh] = delta["next_time"][afresh] = NEVER


def _relink_ticked_legs(book: Book, state: State, kept: Mapping[int, Kept]) -> None:
    """Rebuild the chains of legs that await a step, as their indices may have moved."""
    legs, rules, old = book.legs, book.rows["rules"], state.arrays["hedges"]["rules"]
    for index in np.flatnonzero(book.rows["first_ticked"] >= 0).tolist():
        first, keeps = int(rules["first_leg"][index]), kept[index]
        own = legs[first : first + rules["price_legs"][index]]
        if keeps.paper or keeps.method:  # its prices are the same legs, in the same order
            moved = first - int(old["first_leg"][keeps.origin])
            book.rows["first_ticked"][index] += moved
            own["next_ticked"][own["next_ticked"] >= 0] += moved
        else:
            chain = [-1, *(first + np.flatnonzero(own["is_ticked"]))]
            legs["next_ticked"][chain[1:]], book.rows["first_ticked"][index] = chain[:-1], chain[-1]


def _transfer_channels(book: Book, state: State) -> None:
    """Copy each symbol's filter state, also where its filter settings have changed."""
    old_keys = state.facts["channels"]
    known = {tuple(key[:2]): index for index, key in enumerate(old_keys)}
    known |= {tuple(key): index for index, key in enumerate(old_keys)}
    found = {i: known.get(key, known.get(key[:2])) for i, key in enumerate(book.channel_keys)}
    channels = {i: j for i, j in found.items() if j is not None}
    copy_state(book.channels, list(channels), state.arrays["channels"][list(channels.values())])
    book.channels["calm_for"] = 0  # it follows from the rules


def _readdress_delayed_ticks(book: Book, index: int, was: Hedge) -> None:
    """Point the ticks that a lag holds back at their tracks, which a reload may have moved."""
    hedge, first = book.hedges[index], int(book.rows["rules"]["first_side"][index])
    places = {track: place for place, track in enumerate(tracks_of(hedge))}
    moved = np.array([places.get(track, NO_TRACK) for track in tracks_of(was)])
    cells = book.arena.view(np.int64)
    for line in book.tables["sides"]["line"][first : first + len(hedge.instruments) + 1]:
        entries = (line["head"] + np.arange(line["count"])) % line["capacity"]
        at = line["span"]["start"] + entries * line["width"] + LINE_TRACK
        cells[at] = np.where(cells[at] == NO_TRACK, NO_TRACK, moved[cells[at]])


def rename_hedge(alerter: Alerter, book: Book, index: int, was: Hedge) -> list[Alert]:
    """Move the alerts and the detector of a renamed hedge to its new name."""
    name, open_alerts = book.hedges[index].name, alerter.open_alerts
    if was.name == name:
        return []
    for by_name in (
        open_alerts.worst,
        open_alerts.worst_at_close,
        open_alerts.at_close,
        alerter.regimes,
    ):
        if was.name in by_name:
            by_name[name] = by_name.pop(was.name)  # type: ignore[assignment]
    return alerter.update_severities(book, index, int(book.rows["clock"][index]), was.name)


def alerts_for_changes(
    alerter: Alerter, book: Book, index: int, was: Hedge, kept: Kept
) -> list[Alert]:
    hedge, time = book.hedges[index], int(book.rows["clock"][index])
    messages = alerter.update_severities(book, index, time)
    if not book.rows["session"]["is_open"][index]:
        return messages
    if not kept.method:
        messages += alerter.restart_regime(book, index, time)
    added = [symbol for symbol in hedge.candidates if symbol not in was.candidates]
    parts = {
        "the error, R², the ratios and their tests": not kept.method,
        "anova": not kept.paper,
        "P&L and risk": not kept.money,
        f"the gains of {listing(added)}": bool(added) and kept.method,
    }
    if restarted := [part for part, restarts in parts.items() if restarts]:
        text = sums_restarted(printable(hedge.subject), restarted, kept.money)
        messages += alerter.raise_alert(book, index, "sums_restarted", time, text)
    return messages
