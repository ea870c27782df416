"""What is said of the data beyond a kernel's own wording: repeats, and a calendar's end."""

from datetime import date

from msgspec.structs import replace

from streamanova.config.calendars import calendar_named
from streamanova.config.settings import Settings
from streamanova.engine.board import Board
from streamanova.model.kinds import KINDS, Said
from streamanova.model.times import to_datetime


def count_repeat(board: Board, hedge: str, kind: str, times: int) -> None:
    """Nothing is sent. The count shows among the open alerts, and in the resolution."""
    if alert := board.get(hedge, kind):
        board.open[hedge][kind] = replace(alert, evidence=alert.evidence | {"times": times})


def calendar_end(settings: Settings, time: int) -> tuple[Said, str] | None:
    """The words and the group of `calendar_ending`, if the end is near or past."""
    calendar, today = calendar_named(settings.calendar or ""), to_datetime(time).date()
    if (text := calendar.ending(today)) is None:
        return None
    has_ended = today > (calendar.last_day or date.max)
    evidence = {"calendar": calendar.name, "last_day": str(calendar.last_day), "ended": has_ended}
    return (f"{text}: {KINDS['calendar_ending'].advice}.", evidence), f"calendar:{calendar.name}"
