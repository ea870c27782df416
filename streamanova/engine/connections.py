"""Connects the legs of hedges to the ledger: to their lines, and to the quotes of options."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from streamanova.config.hedge import MODEL_DELTA, Hedge
from streamanova.config.settings import Settings
from streamanova.engine.adjustments import plan_adjustments
from streamanova.engine.labels import LegSymbols, leg_symbols_of
from streamanova.engine.ledger import Ledger
from streamanova.engine.rest import is_symbol
from streamanova.engine.tables import Tables, channel_key
from streamanova.engine.wiring import (
    contract_rules,
    conversion_rules,
    multiplier_in,
    rate_symbols_of,
)
from streamanova.kernels.ledger.valuation import INVERSE
from streamanova.kernels.state import RATE
from streamanova.model.limits import MOST_NETTED_PARTS


class Connections:
    """A new symbol of an account is connected here too, if the account has a "*" hedge."""

    def __init__(
        self,
        tables: Tables,
        ledger: Ledger,
        hedges: Sequence[Hedge],
        settings: Sequence[Settings],
        symbols: list[LegSymbols],
        leg_symbols: list[str],
    ) -> None:
        self.tables, self.ledger, self.config = tables, ledger, ledger.config
        self.hedges, self.settings = hedges, settings
        self.rows, self.legs = tables["hedges"], tables["legs"]
        self._symbols, self.leg_symbols = symbols, leg_symbols
        self._underlyings: dict[int, dict[str, int]] = {}  # of each hedge that has options
        self._rests = {h.account: index for index, h in enumerate(hedges) if h.takes_rest}
        for index in reversed([i for own in self.ledger.hedges_of.values() for i in own]):
            hedge, first = self.hedges[index], int(self.rows["rules"]["first_leg"][index])
            for leg, symbol in enumerate([*hedge.instruments, *hedge.weights], first):
                if is_symbol(symbol):
                    self._connect_line(
                        index, leg, self.ledger.lines_of[hedge.account or ""][symbol]
                    )
        for index, hedge in enumerate(self.hedges):
            if self.config.underlyings_of([*hedge.instruments, *hedge.weights]):
                self._wire_options(index)

    def _wire_options(self, index: int) -> None:
        """Give each price of a hedge with options its quote, and its underlying's row."""
        hedge, first = self.hedges[index], int(self.rows["rules"]["first_leg"][index])
        symbols, rules = [*hedge.instruments, *hedge.weights], self.legs["options"]["rules"]
        underlyings = self.config.underlyings_of(symbols)
        self._underlyings[index] = {symbol: row for row, symbol in enumerate(underlyings)}
        self.rows["options"]["rules"][index] = (
            len(underlyings),
            self.config.takes_model_delta(hedge),
        )
        rules["row"][first : first + len(symbols)] = -1
        for leg, symbol in enumerate(symbols, first):
            if is_symbol(symbol):
                self._wire_option_leg(index, leg, symbol)

    def _wire_option_leg(self, index: int, leg: int, symbol: str) -> None:
        config, hedge, own = self.config, self.hedges[index], self.settings[index]
        on, line = config.contract(symbol).underlying or symbol, self.legs["rules"]["line"][leg]
        if line >= 0:
            row = self.tables["lines"][line]
            quote, unit = row["rules"]["quote"], row["options"]["rules"]["unit"]
        else:
            quote = self.ledger.chains.quote_for(symbol, own)
            unit = contract_rules(config, on, multiplier_in(config, hedge, own, on))
        is_model = hedge.deltas.get(symbol) == MODEL_DELTA
        row = self._underlyings[index].get(on, -1)
        self.legs["options"]["rules"][leg] = quote, row, unit, is_model

    def _connect_line(self, index: int, leg: int, line: int) -> None:
        legs, lines = self.legs["rules"], self.tables["lines"]["rules"]
        legs["line"][leg], legs["next_of_line"][leg] = line, lines["first_leg"][line]
        lines["first_leg"][line], legs["contract"][leg] = leg, lines["contract"][line]
        self.rows["rules"]["has_inverse"][index] |= lines["contract"]["kind"][line] == INVERSE

    def needs_parts(self, account: str, symbol: str | None) -> bool:
        """Whether the book must be rebuilt before its "*" hedge can take in that symbol."""
        if account not in self._rests or not symbol or symbol in self.ledger.lines_of[account]:
            return False
        index = self._rests[account]
        parts, rate = self.hedges[index].weights, self.config.rate_of(symbol).symbol
        if rate and rate not in rate_symbols_of(self.hedges[index], self.config):
            return True  # an option that is quoted in a new coin
        return len(parts) < MOST_NETTED_PARTS and is_symbol(next(reversed(parts)))

    def line_for(self, account: str, symbol: str) -> int:
        """The index of a line. A new one joins the account's "*" hedge, if that has room."""
        line = self.ledger.lines_of.get(account, {}).get(symbol)
        if line is not None:
            return line
        index = self._rests.get(account) if is_symbol(symbol) else None
        if index is None or is_symbol(next(reversed(self.hedges[index].weights))):
            return self.ledger.line_for(account, symbol)
        self.ledger.holders[account, symbol] = [index]
        line = self.ledger.line_for(account, symbol)
        leg = self._take_spare_part(index, symbol)
        self._connect_line(index, leg, line)
        underlying = self.config.contract(symbol).underlying
        if underlying and underlying not in self._underlyings.get(index, ()):
            self._wire_options(index)
        elif index in self._underlyings:
            self._wire_option_leg(index, leg, symbol)
        return line

    def _take_spare_part(self, index: int, symbol: str) -> int:
        """Give a hedge's first spare part a symbol. Returns its leg."""
        hedge, rules = self.hedges[index], self.legs["rules"]
        parts = list(hedge.weights)
        place = bisect_left(parts, True, key=lambda part: not is_symbol(part))
        parts[place] = symbol
        hedge.weights = dict.fromkeys(parts, 1.0)
        self._symbols[index] = leg_symbols_of(hedge)
        first, count = self.rows["rules"][["first_leg", "legs"]][index].item()
        leg = first + len(hedge.instruments) + place
        self.leg_symbols[leg] = symbol
        rate_legs = np.flatnonzero(rules["role"][first : first + count] == RATE) + first
        by_symbol = {self.leg_symbols[each]: each for each in rate_legs.tolist()}
        for field, value in conversion_rules(self.config, symbol, by_symbol).items():
            rules[field][leg] = value
        self.tables.connect_leg(
            self.tables.channel_for(channel_key(symbol, self.settings[index])), leg
        )
        if self.settings[index].adjustments:
            plan_adjustments(self.tables, index, self.leg_symbols, self.settings[index])
        return leg
