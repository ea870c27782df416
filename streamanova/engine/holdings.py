"""What one session hands to the next, as the event with which a journal segment opens."""

import io
import math
import zlib
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from streamanova.engine import ledger_state
from streamanova.engine.adjustments import adjusted_until
from streamanova.engine.alert_table import packed, unpacked
from streamanova.engine.book import Book
from streamanova.engine.core import Engine
from streamanova.engine.migrations.ledger_from_hedges import OldLeg, accounts_from, ledger_from
from streamanova.engine.tables import Table
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.flow.rewiring import NEW_SETTINGS
from streamanova.model.errors import StorageError
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Message
from streamanova.model.trades import Holdings

_VERSION = 2


def holdings_of(engine: Engine) -> Holdings | None:
    """The ledger, marks, lags and lasting alerts to hand on; None if there are none."""
    book, accounts, open_alerts = engine.book, engine.accounts, engine.alerter.open_alerts
    hedges, has_ledger = _of_hedges(book), book.tables["lines"]["has_entries"].any()
    alerts = [
        packed(key, alert)
        for hedge in [*open_alerts.firing, *open_alerts.silenced.keys() - open_alerts.firing.keys()]
        for key, alert in open_alerts.with_silenced(hedge)
        if not hedge or KINDS[alert.kind].outlasts_session
    ]
    if not (has_ledger or hedges or alerts or accounts.doubts or accounts.refusal):
        return None
    facts = {"version": _VERSION, "accounts": accounts.saved(), "hedges": hedges, "alerts": alerts}
    facts["ledger"] = ledger_state.names_of(book)
    facts["tables"] = {name: _pack(rows) for name, rows in ledger_state.arrays_of(book).items()}
    return Holdings(msgspec.msgpack.encode(facts))


def _pack(table: Table) -> bytes:
    np.save(file := io.BytesIO(), table)
    return zlib.compress(file.getvalue(), 1)


def _unpack(data: bytes) -> Table:
    table: Table = np.load(io.BytesIO(zlib.decompress(data)), max_header_size=2**20)
    return table


def _of_hedges(book: Book) -> dict[str, Any]:
    holdings, rules = book.tables["holdings"], book.rows["rules"]
    columns = {name: holdings[name].tolist() for name in ("mark", "delta", "unpriced")}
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
            if in_money and columns["unpriced"][leg]:
                own |= {"unpriced": columns["unpriced"][leg]}
            if offset < k and isinstance(hedge.deltas.get(symbol), str):
                value, _, _, coming, _ = delta = columns["delta"][leg]
                own |= {} if math.isnan(value) and not coming else {"delta": delta}
            legs += [[symbol, offset < k, own]] if own else []
        lags = {
            s: lag
            for s, lag in zip(hedge.instruments, every_lag[side : side + k], strict=True)
            if lag
        }
        if legs or lags or early_fills[index]:
            hedges[hedge.name] = {"legs": legs, "lags": lags, "fills": int(early_fills[index])}
    return hedges


def take_holdings(engine: Engine, holdings: Holdings) -> list[Message]:
    """Give holdings to a ledger and to hedges that have had nothing. Returns any new alerts."""
    book, open_alerts = engine.book, engine.alerter.open_alerts
    facts = msgspec.msgpack.decode(holdings.encoded)
    if facts["version"] > _VERSION:
        raise StorageError(f"these holdings have version {facts['version']}: upgrade streamanova")
    if facts["version"] == 1:
        names, arrays = _ledger_of_version_1(facts, book)
        account_of = {hedge.name: hedge.account for hedge in book.hedges}
        facts["accounts"] = accounts_from(facts["accounts"], account_of)
    else:
        names, arrays = facts["ledger"], {n: _unpack(data) for n, data in facts["tables"].items()}
    messages = _give_to_ledger(engine, names, arrays) + _give_to_hedges(engine, facts["hedges"])
    engine.accounts.restore(facts["accounts"])
    hedges = {"", *(hedge.name for hedge in book.hedges)}
    for key, alert in (unpacked(*each) for each in facts["alerts"]):
        if alert.hedge in hedges and not open_alerts.has(alert.hedge, key):
            messages += open_alerts.put(key, alert)
    if any(hedge.takes_rest for hedge in book.hedges):
        messages += engine.add_spare_parts()
    engine.use(engine.book)  # so that it knows of those alerts
    return [*messages, *engine.trading.alerts.after_reload()]


def _give_to_ledger(
    engine: Engine, names: dict[str, list[Any]], arrays: dict[str, Table]
) -> list[Message]:
    """A ledger that is under way takes only the positions, as when a replay leaves a day out."""
    book, ledger, messages = engine.book, engine.book.ledger, list[Message]()
    is_fresh = ledger.header["clock"] == NEVER and not book.tables["lines"]["has_entries"].any()
    for (account, symbol), saved in zip(names["lines"], arrays["lines"], strict=True):
        if not saved["has_entries"] or not ledger.can_hold(account, symbol):
            continue
        line = book.connections.line_for(account, symbol)
        own, held = book.tables["lines"][line], float(saved["quantity"])
        if not is_fresh and saved["is_known"] and not (own["is_known"] and own["quantity"] == held):
            messages += engine.trading.set_position(account, symbol, book.now, held)
    if is_fresh:
        ledger_state.transfer_ledger(book, names, arrays)
        for indices in ledger.hedges_of.values():
            book.rows["rewired"][indices] |= NEW_SETTINGS
        messages += engine.collect(book.apply_ledger_rules())
    return messages


def _give_to_hedges(engine: Engine, saved: dict[str, Any]) -> list[Message]:
    book = engine.book
    fresh = {
        index: saved[book.hedges[index].name]
        for index in np.flatnonzero(book.rows["settled"] < 0).tolist()
        if book.hedges[index].name in saved
    }
    legs = [pair for index, own in fresh.items() for pair in _legs(book, index, own["legs"])]
    table, rules = book.tables["holdings"], book.rows["rules"]
    for leg, own in legs:
        if "delta" in own:
            table["delta"][leg] = tuple(own["delta"])
        book.legs["adjusted_until"][leg] = own.get("terms", 0)
    # The amounts follow from the deltas before there are marks, since this is no trade.
    book.rows["rewired"][list(fresh)] |= NEW_SETTINGS
    messages = engine.collect(book.apply_rules()) if book.rows["rewired"].any() else []
    for leg, own in legs:
        table["mark"][leg] = own.get("mark", math.nan)
        table["unpriced"][leg] = own.get("unpriced", 0.0)
    for index, own in fresh.items():
        book.rows["position"]["early_fills"][index] = own["fills"]
        instruments = book.hedges[index].instruments if rules["finds_lag"][index] else ()
        for side, symbol in enumerate(instruments, rules["first_side"][index]):
            book.tables["sides"]["lag"][side] = own["lags"].get(symbol, 0.0)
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


def _ledger_of_version_1(
    facts: dict[str, Any], book: Book
) -> tuple[dict[str, list[Any]], dict[str, Table]]:
    legs = {}
    for hedge in reversed(book.hedges):
        for symbol, _, own in facts["hedges"].get(hedge.name, {}).get("legs", ()):
            if hedge.account is not None:
                legs[hedge.account, symbol] = OldLeg(
                    book.ledger.stated_multiplier(hedge.account, symbol) or 1.0,
                    adjusted_until=own.get("terms", 0),
                    **{name: own[name] for name in own.keys() - {"terms", "delta"}},
                )
    return ledger_from(facts["accounts"]["held"], legs, NEVER)
