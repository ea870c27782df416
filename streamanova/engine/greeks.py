"""The options' figures, as the fields of an estimate's `money` and of a statement."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamanova.engine.tables import Table, Tables
from streamanova.kernels.outbox.records import LEG_FIGURES, OPTION_FIGURES
from streamanova.model.figures import Greeks

_DECIMALS = 10  # so that a hedged delta is 0, whatever the floats have left


def of_estimate(
    quote_symbols: Sequence[str], held: Sequence[str], legs: memoryview, first: int, rows: slice
) -> dict[str, Any]:
    """The legs from `first` are of `held`, and `rows` are of the underlyings."""
    own = np.frombuffer(legs, OPTION_FIGURES)[rows]
    greeks = {
        quote_symbols[quote]: _greeks(quote_symbols[quote], values)
        for quote, values in zip(own["underlying"].tolist(), own["greeks"].tolist(), strict=True)
    }
    money = np.frombuffer(legs, LEG_FIGURES)["money"][first : first + len(held)]
    return _fields(greeks, held[0], own["by_cause"][0]) | {
        name: _known(held, money[name]) for name in ("model_marks", "skew_hedge")
    }


def of_statement(
    tables: Tables, quote_symbols: Sequence[str], lines: Sequence[int]
) -> dict[str, Any]:
    """Of the account that has these lines, which the kernels have just read."""
    quotes, quote_of = tables["quotes"], tables["lines"]["rules"]["quote"][lines]
    is_held = tables["lines"]["quantity"][lines][quote_of >= 0] != 0
    quote_of, model = quote_of[quote_of >= 0], quotes["model"]
    underlying = model["rules"]["underlying"][quote_of]
    sums = {
        quote_symbols[index]: np.zeros(4)
        for index in dict.fromkeys(underlying[model["rules"]["side"][quote_of] != 0].tolist())
    }
    for index in np.unique(underlying[model["rules"]["is_paired"][quote_of]]).tolist():
        if quote_symbols[index] in sums:
            sums[quote_symbols[index]] += model["net"][index].item()
    greeks = {symbol: _greeks(symbol, values.tolist()) for symbol, values in sums.items()}
    modelled = quote_of[is_held & model["sampled"]["is_modelled"][quote_of]].tolist()
    marks = _known([quote_symbols[each] for each in modelled], quotes["price"][modelled])
    return _fields(greeks, "", tables.header["options"]["by_cause"]) | {"model_marks": marks}


def _fields(greeks: dict[str, Greeks], preferred: str, by_cause: Any) -> dict[str, Any]:
    return {
        "greeks": greeks.get(preferred) or next(iter(greeks.values())),
        "greeks_by_underlying": greeks,
        "pnl_from": _parts(by_cause["pnl"]),
        "risk_from": _parts(by_cause["risk"]),
    }


def _greeks(underlying: str, values: Sequence[float]) -> Greeks:
    rounded = (round(value, _DECIMALS) + 0.0 if math.isfinite(value) else None for value in values)
    return Greeks(underlying, *rounded)


def _parts(row: Any) -> dict[str, float] | None:
    values = row.item()
    if not math.isfinite(sum(values)):
        return None
    return {name: value + 0.0 for name, value in zip(row.dtype.names, values, strict=True)}


def _known(symbols: Sequence[str], values: Table) -> dict[str, float]:
    return {symbols[i]: float(values[i]) for i in np.flatnonzero(np.isfinite(values)).tolist()}
