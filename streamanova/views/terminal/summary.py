"""What `analyze` prints: is the position all right, what did it cost, and what should be traded."""

import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, tzinfo

from rich.console import Console
from rich.text import Text

from streamanova.model.text import percent, printable
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, by_cause, gravest_first, headline
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState, tally
from streamanova.views.results import (
    HedgeResult,
    ResultLike,
    book_label,
    split_by_hedge,
    unowned_alerts,
)
from streamanova.views.terminal.tables import STYLE, tables

MOST_EXPLAINED = 3  # hedges that are described in words
MOST_ALERT_GROUPS = 30
_MOST_CANDIDATES = 5
_PIPE_WIDTH, _PROSE_WIDTH = 200, 100
_LABEL_WIDTH = 14
_MONEY = ("health", "P&L", "risk", "budget", "trade")
_BEST_HEDGE = ("best hedge", "ratio", "held", "R²", "R² bounds", "error")
_DATA = ("error at 1/4/16 bars", "bar", "gaps")
_IF_ROOM = ("error bounds", "ratio bounds")
_PAPER = ("paper's ratio", "paper's R²", "paper's error", "paper's U", "best window")
_PAPER_NOTE = (
    "The paper's figures count rounding and lag as error, so trust them only on clean, "
    "synchronous prices."
)


def show_summary(result: ResultLike, *, paper: bool = False) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(width=width, highlight=False)
    book, unowned = split_by_hedge(result), unowned_alerts(result)
    sessions = [session for hedge in book for session in hedge.sessions]
    writer = _Writer(console, min(width, _PROSE_WIDTH))
    if len(sessions) > 1 or unowned:
        writer.paragraph([_lead(book, sessions, unowned)])
    for hedge in book[:MOST_EXPLAINED]:
        writer.paragraph(_explanation(hedge, writer))
    if len(sessions) > 1:
        writer.tables(sessions, _MONEY)
    writer.tables(sessions, _BEST_HEDGE + _DATA, _IF_ROOM)
    if paper:
        writer.tables(sessions, _PAPER, note=_PAPER_NOTE)
    zones = {hedge.zone for hedge in book}
    episodes = [*unowned, *(episode for session in sessions for episode in session.episodes)]
    writer.lines(_alerts(episodes, zones.pop() if len(zones) == 1 else UTC, writer))
    for caution in result.cautions:
        writer.lines(writer.wrap(Text(printable(w.sentence(caution)), STYLE["warning"])))
    if dropped := w.dropped(result.dropped, most=50):
        writer.lines([Text(), *writer.wrap(Text.assemble(("Dropped ticks: ", "bold"), dropped))])


class _Writer:
    def __init__(self, console: Console, prose: int) -> None:
        self._console, self._prose = console, prose

    def lines(self, lines: Iterable[Text]) -> None:
        self._console.print(Text("\n").join(lines), soft_wrap=True)

    def paragraph(self, lines: Iterable[Text]) -> None:
        self.lines([*lines, Text()])

    def wrap(self, text: Text, label: str = "", indent: int = 0) -> Iterator[Text]:
        for number, line in enumerate(text.wrap(self._console, max(self._prose - indent, 20))):
            line.rstrip()
            yield Text.assemble((("" if number else label).ljust(indent), "bold"), line)

    def tables(
        self,
        rows: Sequence[HedgeState],
        titles: Sequence[str],
        more: Sequence[str] = (),
        note: str = "",
    ) -> None:
        made = tables(rows, titles, self._console.width, keys=["session"], optional=more)
        for lines, legend in made:
            words = note or "; ".join(legend)
            self.paragraph([*lines, *(self.wrap(Text(words, "dim")) if words else ())])


def _word(label: str) -> tuple[str, str]:
    return f" {label.upper()} ", f"reverse {STYLE[label]}"


def _lead(
    book: Sequence[HedgeResult], sessions: Sequence[HedgeState], unowned: Sequence[Episode]
) -> Text:
    counts = Text(", ").join(Text(f"{n:,} {label}", STYLE[label]) for label, n in tally(sessions))
    what = f.count(len(book), "hedge")
    if len(sessions) > len(book):
        what = f"{f.count(len(sessions), 'session')} of {what}"
    own = f"; {f.count(len(unowned), 'alert')} of no one hedge" if unowned else ""
    return Text.assemble(_word(book_label(book, unowned)), f" {what}: ", counts, own)


def _explanation(hedge: HedgeResult, writer: _Writer) -> Iterator[Text]:
    worst, e = hedge.worst, hedge.worst.estimate
    about = [e.session or ""]
    if len(hedge.sessions) > 1:
        about.append(f"the worst of {len(hedge.sessions):,} sessions")
    if e.time and not is_closed(e):
        about.append(f"unfinished, as of {f.moment(e.time, hedge.zone, e.time)}")
    yield Text.assemble(_word(worst.label), (f" {printable(e.hedge)}  ", "bold"), ", ".join(about))
    sections = dict(zip(explain.TITLES, explain.summary(worst), strict=True))
    if worst.watched and worst.causes:
        sections["Position"] = _causes(worst, hedge.zone)
    if (latest := hedge.latest) is not worst:  # a trade starts from what is held now
        e = latest.estimate
        del sections["To do"]
        sections["Latest"] = f"{e.session} is {latest.label}. {explain.money(e)}"
        sections["To do"] = explain.action(latest)
    if latest.watched:
        sections["Held"] = "" if figures.supposes_best_hedge(e) else explain.holdings(e)
        sections["Best hedge"] = " ".join([w.verdict(e), *w.caveats(e)])
        removed = figures.removed(e).items()
        sections["Removes"] = ", ".join(f"{s} {f.share(x)}" for s, x in removed if len(removed) > 1)
        sections["Candidates"] = ", ".join(
            f"{c.symbol} {percent(c.gain)} (at least {f.share(c.gain_low)})"
            for c in e.candidates[:_MOST_CANDIDATES]
            if c.gain is not None
        )
    for label, words in sections.items():
        yield from writer.wrap(Text(printable(words)), f"  {label}", _LABEL_WIDTH) if words else ()


def _causes(hedge: HedgeState, zone: tzinfo) -> str:
    """The gravest alert's message has the figures of its time, so that time is given."""
    first = hedge.causes[0].fired
    others = dict.fromkeys(
        each.fired.kind for each in hedge.causes if each.fired.kind != first.kind
    )
    also = f" Also {', '.join(others)}." if others else ""
    when = f.moment(first.since, zone, hedge.estimate.time)
    said = w.without_trade(first.message)
    return " ".join(filter(None, [f"{first.kind} at {when}: {said}{also}", hedge.blind_spot]))


def _alerts(episodes: Sequence[Episode], zone: tzinfo, writer: _Writer) -> Iterator[Text]:
    """A line for each cause, gravest first. Many alerts of severity `info` are only counted."""
    yield Text(f"Alerts ({zone})" if episodes else "No alerts.", "bold")
    groups = by_cause(gravest_first(episodes), repeats=True)
    minor = [group for group in groups if group[0].fired.severity == "info"]
    hidden = len(minor) if len(minor) > MOST_EXPLAINED else 0
    listed = groups[: min(len(groups) - hidden, MOST_ALERT_GROUPS)]
    for group in listed:
        yield from _alert_lines(group, zone, writer)
    rest = Counter(each.fired.kind for group in groups[len(listed) :] for each in group)
    if rest:
        counts = ", ".join(f"{count:,} {printable(kind)}" for kind, count in rest.items())
        yield Text(f"Not listed: {counts}. --json has them all.", "dim")


def _alert_lines(group: Sequence[Episode], zone: tzinfo, writer: _Writer) -> Iterator[Text]:
    alert, ended = group[0]
    shared = alert.group and len(group) > 1
    times = sum(episode.times for episode in group)
    state: list[str] = [alert.severity]
    if times > 1 and not shared:
        state.append(f"{times:,} times")
    if ended is None:
        state.append("still firing")
    elif len(group) == 1 and ended.reason == "session_end":
        state.append("until the close")
    elif len(group) == 1:
        state.append(f"until {ended.time.astimezone(zone):%H:%M:%S}")
    began = min(episode.fired.since for episode in group).astimezone(zone)
    who = headline(group) if shared else alert.hedge or "the book"
    kind = printable(f"{alert.kind} ({', '.join(state)})"), STYLE[alert.severity]
    yield Text.assemble(f"{began:%Y-%m-%d %H:%M:%S}  {printable(who)}  ", kind)
    if not shared:
        yield from writer.wrap(Text(printable(alert.message)), indent=4)
