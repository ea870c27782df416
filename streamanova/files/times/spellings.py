"""The ways to write a date and a time.

A text's shape is the text with every digit turned to 0. A column has few shapes, so each is
matched once, and the digits of all its rows are then read at known positions.
"""

import functools
import re
from dataclasses import dataclass

SHAPE = bytes.maketrans(b"123456789", b"000000000")

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_LONGEST = 80
_SPACE = r"(?:\s|\xc2\xa0|\xe2\x80\xaf)"
_DATES = (
    r"(?P<year>0000)[-/._ ](?P<month>00?)[-/._ ](?P<day>00?)",
    r"(?P<year>0000)\xe5\xb9\xb4(?P<month>00?)\xe6\x9c\x88(?P<day>00?)\xe6\x97\xa5",  # 年月日
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<year>0000)[-/. ]?(?P<name>[a-z]{3,9})[-/. ]?(?P<day>00?)",
    r"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>[a-z]{3,9})[-/., ]{0,2}(?P<year>0000|00)(?!0)",
    r"(?P<name>[a-z]{3,9})\.?[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)(?!0)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00)(?!0)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_CLOCKS = (
    r"(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,:](?P<fraction>0+))?)?",
    r"(?P<hour>00?)[.-](?P<minute>00)[.-](?P<second>00)(?:[.,](?P<fraction>0+))?",
    r"(?P<hour>00?)(?P<minute>00)(?P<second>00)(?:[., ](?P<fraction>0+))?",
    r"(?P<hour>00?)(?P<minute>00)(?P<second>00)(?P<fraction>(?:000){1,3})(?:[.,]0)?",
    r"(?P<hour>00?)(?P<minute>00)",
)
_ENDING = (
    rf"{_SPACE}*(?:(?P<half>[ap])\.?m\.?)?{_SPACE}*"
    r"(?:(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>00?)(?::?(?P<minutes>00))?(?: ?[\[(a-z].*)?"
    r"|(?P<zone>[a-z][a-z_/]*))?"
)
_DATE_PATTERNS = [
    re.compile(f"{_WEEKDAY}{date}(?:{_SPACE}+at |,?{_SPACE}+(?:- )?|[td_:-])?".encode(), re.I)
    for date in _DATES
]
_DAYS = r"(?:(?P<days>0)(?:d| days?,? ))?"  # of a span since midnight, in kdb+ and pandas
_CLOCK_PATTERNS = [re.compile(f"{_DAYS}{clock}{_ENDING}".encode(), re.I) for clock in _CLOCKS]
_PADDING = b" \t\"'\0"


@dataclass(frozen=True, slots=True)
class Spelling:
    digits: dict[str, tuple[int, int]]  # where each number stands, by its name in the patterns
    words: dict[str, str]  # `mark`, `half`, `sign` and `zone`
    month: int  # if it is given by name

    @property
    def has_date(self) -> bool:
        return "day" in self.digits or "first" in self.digits

    @property
    def has_clock(self) -> bool:
        return "hour" in self.digits


@functools.lru_cache(maxsize=4096)
def spelling_of(shape: bytes, clock_first: bool = False) -> Spelling | None:
    """How a shape is read. Bare digits are taken for a date, unless `clock_first`."""
    if len(shape) > _LONGEST:
        return None
    start, end = len(shape) - len(shape.lstrip(_PADDING)), len(shape.rstrip(_PADDING))
    alone = _clock(shape, start, end)
    if alone and clock_first:
        return _spelling(alone)
    for pattern in _DATE_PATTERNS:
        date = pattern.match(shape, start, end)
        if date and date.end() == end:
            return _spelling(date)
        if date and (clock := _clock(shape, date.end(), end)):
            joined = shape[date.end() - 1 : date.end()] == b"0"
            if not joined or len(clock["hour"]) == 2:
                return _spelling(date, clock)
    return _spelling(alone) if alone and b":" in shape else None


def spelling_of_text(text: str) -> Spelling | None:
    return spelling_of(text.encode(errors="replace").translate(SHAPE))


def _clock(shape: bytes, start: int, end: int) -> re.Match[bytes] | None:
    return next(filter(None, (p.fullmatch(shape, start, end) for p in _CLOCK_PATTERNS)), None)


def _spelling(*matches: re.Match[bytes]) -> Spelling | None:
    digits, words = {}, {}
    for match in matches:
        for name, text in match.groupdict().items():
            if text and text.isdigit():
                digits[name] = match.span(name)
            elif text:
                words[name] = text.decode()
    name = words.pop("name", "").lower()
    month = next((n for n, full in enumerate(_MONTHS, 1) if name and full.startswith(name)), 0)
    return None if name and not month else Spelling(digits, words, month)
