"""Holds what a file says of its contracts and currencies against the configuration."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from streamanova.config.accounts import LedgerConfig
from streamanova.config.options import show
from streamanova.files.fills.entries import Entry, of_meaning
from streamanova.files.fills.reconcile import grouped
from streamanova.files.problems import Warnings
from streamanova.model.trade_words import Meaning, plain

_FIAT = re.compile("USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CN[YH]|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|MXN|ZAR")
_DOLLAR_COINS = ("USDT", "USDC")  # taken as dollars where no currencies are configured
_QUOTE_COIN = re.compile("(?!perp|swap)[a-z]{3,5}|")


@dataclass(frozen=True)
class Configured:
    """What the monitor that will take the fills has been told."""

    ledger: LedgerConfig = field(default_factory=LedgerConfig)
    symbols: Collection[str] = ()
    multipliers: Mapping[str, float] = field(default_factory=dict)  # of hedges and flags
    adjusted: Collection[str] = ()  # the symbols that have a declared split, roll or dividend


def use_configured_names(entries: list[Entry], configured: Configured) -> None:
    """Call each contract as the configuration does: in its letter case, or by an option's terms."""

    def terms_of(symbol: str) -> tuple[object, ...] | None:
        terms = configured.ledger.contract(symbol)
        if terms.strike is None:
            return None
        return terms.underlying, terms.kind, terms.strike, str(terms.expiry)[:10]

    known = sorted({*configured.symbols, *configured.multipliers})
    names = {name.casefold(): name for name in known} | {name: name for name in known}
    options = {terms: name for name in known if (terms := terms_of(name))}
    for rows in grouped(entries, lambda entry: entry.symbol):
        symbol = rows[0].symbol
        name = names.get(symbol) or names.get(symbol.casefold())
        if name is None and options and (terms := terms_of(symbol)):
            name = options.get(terms)
        for entry in rows:
            entry.symbol = name or symbol


def convert_currencies(entries: list[Entry], ledger: LedgerConfig) -> None:
    """Put each fee and payment in a currency that the ledger can value, where the row allows."""
    stated = {(entry.currency or "").upper() for entry in entries} - {""}
    rates = ledger.rates
    for entry in of_meaning(entries, Meaning.FILL, Meaning.CORRECTION, Meaning.PAYMENT):
        is_payment = entry.meaning is Meaning.PAYMENT
        code = ((entry.currency if is_payment else entry.fee_currency) or "").upper()
        if not code:
            continue
        contract, pair = ledger.contract(entry.symbol), plain(entry.symbol)
        is_coin = pair.startswith(code.lower()) and not re.search(r"\d[cp]$", pair)
        found: str | None = code
        if is_coin and entry.price and not is_payment and code != ledger.base:
            is_spot = contract.kind == "spot" and not entry.is_derivative
            if is_spot and _QUOTE_COIN.fullmatch(pair[len(code) :]) and not _FIAT.fullmatch(code):
                entry.quantity -= entry.fee  # it is taken out of what is held
            entry.fee, found = entry.fee * entry.price, contract.currency
        elif code not in rates:
            is_quoted_in = code.lower() in pair[1:] or (
                code == (entry.currency or "").upper() and (len(stated) == 1 or not is_payment)
            )
            if code in _DOLLAR_COINS and not ledger.currencies:
                found = None
            elif is_quoted_in and not (ledger.currencies and _FIAT.fullmatch(code)):
                found = contract.currency
        entry.fee_currency = None if found == ledger.base else found
        if is_payment:
            entry.currency = entry.fee_currency


def check_terms(entries: list[Entry], configured: Configured, warnings: Warnings) -> None:
    """Raise a doubt for each symbol that the file and the configuration see differently."""
    ledger = configured.ledger
    fills = of_meaning(entries, Meaning.FILL, Meaning.POSITION)
    positions = of_meaning(entries, Meaning.POSITION)

    def doubt(entry: Entry, why: str) -> None:
        """Later positions would end the doubt, though they mend no terms."""
        entry.doubt(why)
        times = {each.time for each in positions if each.account == entry.account}
        later = [entry.report.doubts[-1]._replace(time=t) for t in times if t > entry.time]
        entry.report.doubts += later

    currencies = {entry.currency.upper() for entry in fills if entry.currency}
    for rows in grouped(fills, lambda entry: entry.holding):
        first, symbol = rows[0], rows[0].symbol
        contract, currency = ledger.contract(symbol), (first.currency or "").upper()
        given = configured.multipliers.get(symbol) or contract.multiplier
        own = given or ledger.terms.usual_multiplier(symbol) or 1.0
        stated = next((entry.multiplier for entry in rows if entry.multiplier), None)
        table = f"in [contracts], give {show(symbol)}"
        if first.is_inverse and contract.kind != "inverse":
            doubt(first, f'{symbol} is an inverse contract: {table} kind = "inverse"')
        elif stated and not math.isclose(stated, own):
            doubt(
                first,
                f"{symbol} has a multiplier of {stated:g}, but is valued with {own:g}: "
                f"give --multipliers {show(f'{symbol}={stated:g}')}",
            )
        elif first.is_in_lots and not given:
            warnings.warn(
                f"{first.report.label}: its quantities are lots, and one of {symbol} is taken as 1 "
                f"unit. Give its contract size with --multipliers {show(f'{symbol}=SIZE')}",
                "lots",
            )
        is_mixed = len(currencies) > 1 or ledger.currencies or contract.currency
        if currency and is_mixed and currency[:3] != (contract.currency or ledger.base)[:3]:
            doubt(
                first,
                f"{symbol} is in {currency}, but is valued in {contract.currency or ledger.base}: "
                f'{table} currency = "{currency}"',
            )
    held = {entry.holding for entry in fills}
    for entry in of_meaning(entries, Meaning.SPLIT):
        if entry.holding in held and entry.symbol not in configured.adjusted:
            entry.doubt(f"{entry.symbol} has a split or the like: declare it with --adjustments")
