"""Finds the separator and the header of delimited text, under any title rows."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass

from streamanova.files import cells, limits
from streamanova.files.containers.table import SAMPLE_ROWS
from streamanova.files.layouts import column_names
from streamanova.files.problems import NotTicks, Unclear, encoding_hint

# In order of preference: a comma may also be a decimal mark, and a space part of a time.
_SEPARATORS = "\t;|, "
_CELLS_TO_JUDGE = 24
_ROWS_TO_JUDGE = 40
_TIME_NAMES = frozenset(column_names.TIME + column_names.DATE)


@dataclass(frozen=True, slots=True)
class Header:
    separator: str
    names: list[str]  # empty if there is none
    width: int
    skip: int  # lines before the data
    rows: list[list[str]]  # a sample of the data


def split(line: str, separator: str) -> list[str] | None:
    """The fields of one record, or None if its quotes do not pair up."""
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    if separator == " ":
        line = line.strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        # Spaces after a closing quote are untidy but clear.
        tidy = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line)
        return split(tidy, separator) if tidy != line else None


def find_header(head: bytes, separator: str | None) -> Header:
    lines = [line.decode(errors="replace") for line in head.splitlines()[: SAMPLE_ROWS + 100]]
    if told := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0], re.IGNORECASE):
        separator = separator or (told[1] if told[1].isascii() else None)
    separator = separator or _find_separator(lines)
    rows = _rows(lines, separator)
    if max(map(len, rows)) > limits.COLUMNS:
        raise Unclear(f"it has more than the limit of {limits.COLUMNS:,} columns")
    data = list(
        itertools.islice((n for n, row in enumerate(rows) if _is_data(row)), _ROWS_TO_JUDGE)
    )
    # Times that count from the start of the data do not look like times.
    data = data or [number for number, row in enumerate(rows) if _numbers(row) > 1]
    widths = Counter(len(rows[number]) for number in data)
    width = widths.most_common(1)[0][0] if data else 0
    first = next((number for number in data if len(rows[number]) == width), len(rows))
    at = _header_row(rows[:first], width)
    if at is None and not data:
        raise NotTicks(
            f"found no header and no row with a time and a price; it begins {_start(lines)}"
            + encoding_hint(_start(lines))
        )
    names = [] if at is None else rows[at]
    if at is not None and len(set(names)) < len(names):
        names, at = _two_levels(rows[:first], at)
    # A separator may end the header and not the rows, or the rows and not the header.
    while len(names) > width > 0 and not names[-1]:
        names = names[:-1]
    if names and len(names) < width and not any(rows[first][len(names) :]):
        names = names + [""] * (width - len(names))
    if names and len(names) + 1 == width and _has_row_labels(rows, data):
        names = ["", *names]
    skip = 0 if at is None else at + 1
    width = len(names) or width
    return Header(separator, names, width, skip, [r for r in rows[skip:] if len(r) == width])


def _two_levels(rows: list[list[str]], at: int) -> tuple[list[str], int]:
    """Join a header of symbols to one of fields, as pandas writes them. Gives the last row too."""
    for top in at - 1, at:
        pair = rows[max(top, 0) : top + 2]
        if len(pair) == 2 and len(pair[0]) == len(pair[1]) and all(pair[0][1:] + pair[1][1:]):
            joined = [f"{upper}_{lower}" for upper, lower in zip(*pair, strict=True)][1:]
            if len(set(joined)) == len(joined) and len(set(pair[0][1:])) < len(joined):
                index = rows[top + 2 : top + 3]  # the index's name has a row of its own
                if index and index[0] and not any(index[0][1:]) and not cells.is_time(index[0][0]):
                    return [index[0][0], *joined], top + 2
                return [pair[1][0], *joined], top + 1
    return rows[at], at


def _has_row_labels(rows: list[list[str]], data: list[int]) -> bool:
    """R numbers its rows in a first column that the header leaves out."""
    return all(rows[number][0].isdigit() and len(rows[number][0]) < 8 for number in data)


def _start(lines: list[str]) -> str:
    return repr(next((line for line in lines if line.strip()), "")[:60])


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    return [[cell.strip() for cell in split(line, separator) or []] for line in lines]


def _is_data(row: list[str]) -> bool:
    """Whether a row has a time, and beside it a number."""
    if len(row) > _CELLS_TO_JUDGE:
        row = [cell for cell in row if cell]
        row = row[:_CELLS_TO_JUDGE] + row[_CELLS_TO_JUDGE:][-2:]
    time = next((at for at, cell in enumerate(row) if cells.is_time(cell)), None)
    return time is not None and any(map(cells.is_number, row[:time] + row[time + 1 :]))


def _numbers(row: list[str]) -> int:
    return sum(map(cells.is_plain_number, row)) if not _known_names(row) else 0


def _find_separator(lines: list[str]) -> str:
    lines = lines[:25] + lines[25:][-10:]
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]

    def fitness(mark: str) -> tuple[bool, int, int, int, bool]:
        rows = _rows(lines, mark)
        data = sum(map(_is_data, rows))
        named = max(_known_names(row) if len(row) > 1 else 0 for row in rows)
        return data > 0 and mark != " ", data, named, max(map(_numbers, rows)), mark != " "

    return max(present, key=fitness)


def _known_names(row: list[str]) -> int:
    return sum(column_names.key(cell) in column_names.KNOWN for cell in row[:_CELLS_TO_JUDGE])


def _header_row(rows: list[list[str]], width: int) -> int | None:
    """The best header among the rows above the first row of data."""
    best, best_score = None, (False, False, 0, 0)
    for number, row in enumerate(rows):
        filled = [cell for cell in row if cell]
        timed = any(column_names.key(cell) in _TIME_NAMES for cell in filled)
        if len(row) < 2 or not filled or any(map(cells.is_time, filled[:_CELLS_TO_JUDGE])):
            continue
        fits = len(row) == width or (width == 0 and len(filled) > 1 and number == 0)
        # pandas leaves the header of its index empty.
        complete = fits and len(filled) >= len(row) - 1
        score = (timed and len(filled) > 1, fits, _known_names(row), len(filled))
        worded = not any(map(cells.is_number, filled)) or not row[0]
        if (score[0] or (complete and worded)) and score >= best_score:
            best, best_score = number, score
    return best
