"""The times and the numbers of a sheet of fills."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from streamanova.config.options import show
from streamanova.files import arrays, cells
from streamanova.files.fills.columns import BLANK, PRICES, SIZES, Roles
from streamanova.files.fills.sheets import Sheet
from streamanova.files.layouts import column_names
from streamanova.files.prices.numbers import price_reader
from streamanova.files.problems import ReadAgain, UnclearFile
from streamanova.files.times.timestamps import TimeReader, plain_date
from streamanova.files.times.zones import WallClock
from streamanova.model.trade_words import plain

_MONEY = ("fee", "total_fee", "fee_rate", "amount", "filled_value")
_NUMBERS = (*SIZES, "ordered", "remaining", "position", *PRICES, "strike", "multiplier", *_MONEY)
_ZONE = re.compile(r"[A-Za-z_/]*([+-]\d\d?(:?\d\d)?)?")
_OWED = re.compile(r"\((.+)\)|(.*\d)-")  # (500) and 500-, as accounts write -500
_WITH_UNIT = re.compile(r"(.*\d) ?([A-Z]{2,10})")
_STATES_ZONE = re.compile(r"\d:\d\d.*?(Z|[+-]\d\d(:?\d\d)?|UTC|GMT)$")
_LARGEST, _LONGEST_COIN = 1e18, 20


class Times:
    def __init__(self, roles: Roles) -> None:
        sheet, timing, options = roles.sheet, roles.timing, roles.options
        texts, above, zones = [], "", _zones(roles)
        rows = zip(sheet.columns[timing.time], roles.texts("symbol"), zones, strict=True)
        for text, symbol, zone in rows:
            above = text or (above if roles.broker.has_legs_below and symbol else "")
            text = plain_date(above.encode(errors="replace")).decode()
            if zone and re.search(r":[\d.,]+( ?[AP]M)?$", text) and not _STATES_ZONE.search(text):
                text = f"{text} {zone}"
            texts.append(text.replace(";", " "))  # Flex writes 20260317;100500
        sheet.columns[timing.time] = texts
        sheet.set_columns(sheet.columns)
        sample = sheet.sample[timing.time]
        are_epochs = cells.mostly(sample, cells.is_epoch)
        unit = None if are_epochs else options.epoch_unit
        if not (unit or timing.date is not None or options.file_date):
            unit = "days" if cells.mostly(sample, _is_spreadsheet_date) else None
        options = replace(
            options,
            epoch_unit=unit,
            file_timezone=options.fills_timezone or options.file_timezone,
        )
        nights: dict[str, int] = {}
        while True:
            with contextlib.suppress(ReadAgain):
                self._reader = TimeReader(
                    sheet, timing, options, roles.source.label, roles.warnings, nights, None
                )
                self._chunk = next(sheet.chunks(self._reader.types, "."))
                times = self._reader.read(self._chunk)
                break
        if are_epochs and roles.broker.has_local_epochs:
            times = WallClock(timing.zone).to_utc(times)
        self.of_rows: list[int] = times.tolist()
        dates = set() if are_epochs else {t for t in texts if ":" not in t and cells.is_date(t)}
        self.has_time_of_day = [text not in dates for text in texts]
        self.ambiguous = self._reader.ambiguous_times()
        self.are_local = roles.broker.has_local_epochs or not (
            are_epochs
            or any(zones)
            or cells.mostly(sample, lambda text: bool(_STATES_ZONE.search(text)))
        )

    def advice(self, row: int) -> str:
        return self._reader.advice(self._chunk, row)


class Numbers:
    """The numbers in a sheet's columns, with the units that some have, as in `0.5BTC`."""

    def __init__(self, roles: Roles) -> None:
        self._roles, sheet, options = roles, roles.sheet, roles.options
        columns = [column for role in _NUMBERS for column in roles.of[role]]
        self.units: dict[int, list[str]] = {}  # after each number, or else in its column's name
        bare = Sheet([sheet.names[c] for c in columns], "", sheet.separator, lines=sheet.lines)
        bare.set_columns([self._without_units(column) for column in columns])
        numbers = list(range(len(columns)))
        reader = price_reader(bare, numbers, options, roles.source.label, roles.warnings)
        for role in () if options.decimal else (*SIZES, "position"):
            for column in roles.of[role] if reader.mark == "." else ():
                _check_points(sheet.names[column], set(sheet.columns[column]))
        chunk = next(bare.chunks(dict.fromkeys(numbers, arrays.TEXT), "."))
        self.of: dict[int, list[float]] = {
            column: reader.read(chunk.columns[at]).values.tolist()
            for at, column in enumerate(columns)
        }

    def _without_units(self, column: int) -> Sequence[str]:
        texts = self._roles.sheet.columns[column]
        note = column_names.note(self._roles.sheet.names[column])
        usual = note if re.fullmatch("[A-Z]{3,4}", note) else ""
        self.units[column] = [usual] * len(texts)
        if all(text[-1].isdigit() and text[0] != "@" for text in set(texts) - BLANK):
            return texts
        pairs = list(map(_split_unit, texts, self._roles.texts("symbol")))
        self.units[column] = [unit or usual for _, unit in pairs]
        return [text for text, _ in pairs]

    def get(self, row: int, column: int | None) -> float | None:
        """None for an empty cell. Raises ValueError for any other that is not a number."""
        if column is None:
            return None
        value = self.of[column][row]
        if abs(value) < _LARGEST:
            return value
        text = self._roles.sheet.rows[row][column]
        if text in BLANK:
            return None
        raise ValueError(f"the {self._roles.name(column)} {show(text)} is not a number")

    def signs(self, column: int | None) -> set[bool]:
        """For each number of a column but 0, whether it is above 0."""
        values = () if column is None else self.of[column]
        return {value > 0 for value in values if value and math.isfinite(value)}


def _zones(roles: Roles) -> list[str]:
    """Each row's zone. An option stands in for a column of zones that are not known."""
    zones = [f"+{zone}" if zone[:1].isdigit() else zone for zone in roles.texts("zone")]
    odd = [zone for zone in set(zones) if not _ZONE.fullmatch(zone)]
    if odd and not (roles.options.fills_timezone or roles.options.file_timezone):
        raise UnclearFile(
            f"the zone {show(min(odd))} in the column {show(roles.name(roles.of['zone'][0]))} "
            "is not known: give --fills-timezone"
        )
    return [""] * len(zones) if odd else zones


def _is_spreadsheet_date(text: str) -> bool:
    return bool(re.fullmatch(r"[45]\d{4}[.,]\d+|4[3-9]\d{3}", text))


def _check_points(name: str, texts: set[str]) -> None:
    """No program writes both 1.000 and 400, unless the point marks thousands."""
    pointed = sorted(text for text in texts if "." in text)
    are_grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", text) for text in pointed)
    has_whole = any(re.fullmatch(r"[+-]?[1-9]\d{0,2}", text) for text in texts)
    if are_grouped and has_whole and any(text.endswith("0") for text in pointed):
        raise UnclearFile(
            f"in {show(name)}, the point in {show(pointed[0])} may mark thousands: "
            "give --decimal comma if it does, and otherwise --decimal point"
        )


def _split_unit(text: str, symbol: str) -> tuple[str, str]:
    unit = ""
    if text[-1:].isalpha() and text not in BLANK:
        # A coin's name may begin with digits, as 1INCH does.
        lengths = range(min(len(text) - 1, len(symbol), _LONGEST_COIN), 1, -1)
        coin = next((symbol[:n] for n in lengths if text.endswith(symbol[:n])), "")
        if coin and not plain(coin).isdigit():
            text, unit = text.removesuffix(coin).strip(), coin
        elif found := _WITH_UNIT.fullmatch(text):
            text, unit = found.groups()
    owed = _OWED.fullmatch(text) if text.endswith((")", "-")) else None
    return "-" + (owed[1] or owed[2]) if owed else text.removeprefix("@"), unit
