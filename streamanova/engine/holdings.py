"""What one session hands to the next, as the event with which a journal segment opens."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from streamanova.engine.accounts import Accounts
from streamanova.engine.alert_table import AlertTable, packed, unpacked
from streamanova.engine.book import Book, adjusted_until
from streamanova.engine.outbox import Output
from streamanova.kernels.flow.rewiring import NEW_SETTINGS
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Message
from streamanova.model.trades import Holdings

_VERSION = 1
_AWAITING_A_PRICE = ("unmarked", "earlier", "unpriced")


def holdings_of(book: Book, accounts: Accounts, open_alerts: AlertTable) -> Holdings | None:
    """The positions, marks, lags and lasting alerts to hand on; None if there are none."""
    holdings, rules = book.tables["holdings"], book.rows["rules"]
    columns = {name: holdings[name].tolist() for name in ("mark", "delta", *_AWAITING_A_PRICE)}
    every_lag = book.tables["sides"]["lag"].tolist()
    early_fills = book.rows["position"]["early_fills"]
    hedges: dict[str, Any] = {}
    terms = adjusted_until(book.legs)
    places = rules[["first_leg", "first_side", "instruments", "in_money"]].tolist()
    for index, (hedge, (first, side, k, in_money)) in enumerate(
        zip(book.hedges, places, strict=True)
    ):
        legs = []
        for offset, symbol in enumerate([*hedge.instruments, *hedge.weights]):
            leg, own = first + offset, dict[str, Any]()
            if in_money and not math.isnan(columns["mark"][leg]):
                own |= {"mark": columns["mark"][leg], "terms": terms[leg]}
            if in_money and columns["unmarked"][leg][-1] + abs(columns["unpriced"][leg]):
                own |= {name: columns[name][leg] for name in _AWAITING_A_PRICE}
            if offset < k and isinstance(hedge.deltas.get(symbol), str):
                value, _, _, coming, _ = delta = columns["delta"][leg]
                own |= {} if math.isnan(value) and not coming else {"delta": delta}
            legs += [[symbol, offset < k, own]] if own else []
        lags = {
            s: lag
            for s, lag in zip(hedge.instruments, every_lag[side : side + k], strict=True)
            if lag
        }
        if legs or lags:
            hedges[hedge.name] = {"legs": legs, "lags": lags, "fills": int(early_fills[index])}
    alerts = [
        packed(key, alert)
        for hedge in [*open_alerts.firing, *open_alerts.silenced.keys() - open_alerts.firing.keys()]
        for key, alert in open_alerts.with_silenced(hedge)
        if not hedge or KINDS[alert.kind].outlasts_session
    ]
    if not (accounts.held or hedges or alerts):
        return None
    facts = {"version": _VERSION, "accounts": accounts.saved(), "hedges": hedges, "alerts": alerts}
    return Holdings(msgspec.msgpack.encode(facts))


def take_holdings(
    holdings: Holdings,
    book: Book,
    accounts: Accounts,
    open_alerts: AlertTable,
    collect: Callable[[Iterator[Output]], list[Message]],
) -> list[Message]:
    """Give holdings to the hedges that have had no tick. Returns the alerts that are new."""
    facts = msgspec.msgpack.decode(holdings.encoded)
    fresh = {
        index: facts["hedges"][book.hedges[index].name]
        for index in np.flatnonzero(book.rows["settled"] < 0).tolist()
        if book.hedges[index].name in facts["hedges"]
    }
    legs = [pair for index, own in fresh.items() for pair in _legs(book, index, own["legs"])]
    table, rules = book.tables["holdings"], book.rows["rules"]
    for leg, own in legs:
        if "delta" in own:
            table["delta"][leg] = tuple(own.pop("delta"))
        book.legs["adjusted_until"][leg] = own.pop("terms", 0)
    # The amounts follow from the deltas before there are marks, since this is no trade.
    book.rows["rewired"][list(fresh)] |= NEW_SETTINGS
    messages = collect(book.apply_rules()) if fresh else []
    for leg, own in legs:
        for name, value in (dict.fromkeys(_AWAITING_A_PRICE, 0) | own).items():
            table[name][leg] = tuple(value) if isinstance(value, list) else value
    for index, own in fresh.items():
        book.rows["position"]["early_fills"][index] = own["fills"]
        instruments = book.hedges[index].instruments if rules["finds_lag"][index] else ()
        for side, symbol in enumerate(instruments, rules["first_side"][index]):
            book.tables["sides"]["lag"][side] = own["lags"].get(symbol, 0.0)
    accounts.restore(facts["accounts"])
    names = {"", *(hedge.name for hedge in book.hedges)}
    for key, alert in (unpacked(*each) for each in facts["alerts"]):
        if alert.hedge in names and key not in dict(open_alerts.with_silenced(alert.hedge)):
            messages += open_alerts.put(key, alert)
    return messages


def _legs(book: Book, index: int, saved: list[Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """The rows of the saved legs that the hedge still has, as a replay may have other settings."""
    hedge, first = book.hedges[index], int(book.rows["rules"]["first_leg"][index])
    keys = [*((s, True) for s in hedge.instruments), *((s, False) for s in hedge.weights)]
    rows = {key: row for row, key in enumerate(keys, first)}
    for symbol, is_instrument, own in saved:
        if (symbol, is_instrument) in rows:
            if not isinstance(hedge.deltas.get(symbol), str):
                own.pop("delta", None)
            yield rows[symbol, is_instrument], own
