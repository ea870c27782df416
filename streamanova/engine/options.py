"""The rules of the options' records: each option's terms, and whose options they are.

The options' kernels are compiled when the contracts name an option, or the first is added.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

from streamanova.config.accounts import LedgerConfig
from streamanova.config.contracts import Contract
from streamanova.config.settings import Settings
from streamanova.engine.tables import ChannelKey, Tables, channel_key

_Series = list[tuple[float, str, int]]  # the strike, symbol and quote of each option, in order


def compile_kernels() -> int:
    """Return the address of the options' entry point."""
    from streamanova.kernels.options.commands import entry_point

    return entry_point()


class Chains:
    """Links each option's quote to its underlying's and to its neighbours'."""

    def __init__(
        self, tables: Tables, config: LedgerConfig, quote_for: Callable[[ChannelKey], int]
    ) -> None:
        self._tables, self._config, self._quote_for = tables, config, quote_for
        self.underlyings: set[str] = set()
        self.options: dict[int, str] = {}  # symbols by quote
        self._quotes_of: dict[str, list[int]] = {}  # several, where hedges filter differently
        self._series: dict[tuple[int, int, str], _Series] = {}  # by underlying, expiry and kind
        if any("*" in key or config.contract(key).is_option for key in config.contracts):
            compile_kernels()  # now, so that a service does not stall at its first option

    def quote_for(self, symbol: str, settings: Settings) -> int:
        """The quote of a symbol's prices, with its terms if it is an option or an underlying."""
        index = self._quote_for(channel_key(symbol, settings))
        if index not in self._quotes_of.setdefault(symbol, []):
            self._quotes_of[symbol].append(index)
            contract = self._config.contract(symbol)
            if contract.underlying:
                self._add_option(index, symbol, contract, settings)
            elif symbol in self.underlyings:
                self._add_underlying(index)
        return index

    def _model(self, index: int) -> Any:
        return self._tables["quotes"]["model"][index]

    def _add_underlying(self, index: int) -> None:
        model = self._model(index)
        model["first_unpaired"], model["rules"]["is_paired"] = -1, True
        model["rules"]["index"] = model["rules"]["underlying"] = index

    def _add_option(self, index: int, symbol: str, contract: Contract, settings: Settings) -> None:
        self._tables.header["options"]["entry_point"] = compile_kernels()
        on = contract.underlying or ""
        underlying = self.quote_for(on, settings)
        if on not in self.underlyings:
            self.underlyings.add(on)
            for each in self._quotes_of[on]:
                self._add_underlying(each)
        self.options[index] = symbol
        side, strike = 1 if contract.kind == "call" else -1, contract.strike or 0.0
        is_forward = self._config.contract(on).kind != "spot"
        carry = 0.0 if is_forward else contract.rate - contract.dividend_yield
        model, expiry = self._model(index), contract.expires_at
        model["strike"], model["expiry"] = side * strike, expiry
        model["rules"] = (
            *(True, contract.premium == "coins", side, strike, contract.rate, carry, expiry),
            *(index, underlying, -1, -1, -1),
        )
        calls, puts = (self._series.setdefault((underlying, expiry, k), []) for k in "CP")
        self._link((strike, symbol, index), *((calls, puts) if side > 0 else (puts, calls)))

    def _link(self, option: tuple[float, str, int], own: _Series, others: _Series) -> None:
        rules, (strike, _, index) = self._tables["quotes"]["model"]["rules"], option
        place = bisect_left(own, option)
        own.insert(place, option)
        if place > 0:
            rules["below"][index], rules["above"][own[place - 1][2]] = own[place - 1][2], index
        if place + 1 < len(own):
            rules["above"][index], rules["below"][own[place + 1][2]] = own[place + 1][2], index
        place = bisect_left(others, (strike,))
        if place < len(others) and others[place][0] == strike:
            other = others[place][2]
            rules["other_side"][index], rules["other_side"][other] = other, index
