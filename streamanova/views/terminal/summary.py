"""What `analyze` prints: is the position all right, what did it cost, and what should be traded."""

import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import tzinfo

from rich.console import Console
from rich.text import Text

from streamanova.model.text import percent, printable
from streamanova.views import accounts, explain, figures, options
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, by_cause, gravest_first, headline
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState, worst_label
from streamanova.views.results import AccountResult, HedgeResult, Outcome, ResultLike
from streamanova.views.terminal import tables
from streamanova.views.terminal.tables import STYLE, Table, health_counts, health_word

MOST_EXPLAINED = 3  # hedges that are described in words
MOST_ALERT_GROUPS = 30
_MOST_CANDIDATES = 5
_PIPE_WIDTH, _PROSE_WIDTH = 200, 100
_LABEL_WIDTH = 14
_PAPER = ("paper's ratio", "paper's R²", "paper's error", "paper's U", "best window")
_PAPER_NOTE = (
    "The paper's figures count rounding and lag as error, so trust them only on clean, "
    "synchronous prices."
)


def show_summary(result: ResultLike, *, details: bool = False, paper: bool = False) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    outcome = Outcome(result)
    sessions = outcome.sessions
    writer = _Writer(Console(width=width, highlight=False), min(width, _PROSE_WIDTH))
    if outcome.accounts:
        writer.paragraph(_firm(outcome, outcome.accounts[0], writer))
    statements = [session for account in outcome.accounts for session in account.sessions]
    if len(statements) > 1:
        writer.table(tables.account_overview(statements, width, dated=True))
    if len(sessions) > 1 or (outcome.unowned and not statements):
        writer.paragraph(writer.wrap(_lead(outcome)))
    # Beside others, a hedge that is good needs no more than its row.
    troubled = [hedge for hedge in outcome.hedges if hedge.worst.label != "good"]
    for hedge in troubled[:MOST_EXPLAINED] or outcome.hedges[:1]:
        writer.paragraph(_explanation(hedge, writer))
    if len(sessions) > 1:
        writer.table(tables.hedge_overview(sessions, width, dated=True))
    for table in tables.details(sessions, ("R²", *tables.DETAILS), width, True) if details else ():
        writer.table(table)
    for table in tables.details(sessions, _PAPER, width, True) if paper else ():
        writer.table(table._replace(legend=[_PAPER_NOTE]))
    episodes = [*outcome.unowned, *(each for session in sessions for each in session.episodes)]
    writer.lines(_alerts(episodes, outcome.zone, writer))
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

    def table(self, table: Table) -> None:
        legend = self.wrap(Text("; ".join(table.legend), "dim")) if table.legend else ()
        self.paragraph([*table.lines, *legend])

    def answers(self, answers: Mapping[str, str]) -> Iterator[Text]:
        for label, words in answers.items():
            if words:
                yield from self.wrap(Text(printable(words)), f"  {label}", _LABEL_WIDTH)


def _lead(outcome: Outcome) -> Text:
    hedges, sessions = outcome.hedges, outcome.sessions
    labels = [session.label for session in sessions]
    label = worst_label(labels) if outcome.accounts else outcome.label  # the firm has had its say
    what = f.count(len(hedges), "hedge")
    if len(sessions) > len(hedges):
        what = f"{f.count(len(sessions), 'session')} of {what}"
    notes = [f"; {words}" for words in outcome.unfinished_days]
    if outcome.unowned and not outcome.accounts:
        notes.append(f"; {f.count(len(outcome.unowned), 'alert')} of no one hedge")
    return Text.assemble(health_word(label), f" {what}: ", health_counts(sessions), *notes)


def _title(label: str, name: str, day: str | None, sessions: int, unfinished: str) -> Text:
    worst_of = f"the worst of {sessions:,} sessions" if sessions > 1 else ""
    about = ", ".join(filter(None, [day, worst_of, unfinished]))
    return Text.assemble(health_word(label), (f" {printable(name)}  ", "bold"), about)


def _firm(outcome: Outcome, firm: AccountResult, writer: _Writer) -> Iterator[Text]:
    worst, s = firm.worst, firm.worst.statement
    unfinished = w.unfinished(s.time, outcome.zone) if s.time and not s.final else ""
    yield _title(worst.label, worst.name, s.session, len(firm.sessions), unfinished)
    others, latest = outcome.accounts_on(s.session), outcome.latest_of_firm()
    to_do = "" if latest else accounts.action(worst, others)
    answers = accounts.money(worst), accounts.reason(worst, others, outcome.zone), to_do
    yield from writer.answers(dict(zip(explain.TITLES, answers, strict=True), Latest=latest))


def _explanation(hedge: HedgeResult, writer: _Writer) -> Iterator[Text]:
    worst, e = hedge.worst, hedge.worst.estimate
    unfinished = w.unfinished(e.time, hedge.zone) if e.time and not is_closed(e) else ""
    yield _title(worst.label, e.hedge, e.session, len(hedge.sessions), unfinished)
    sections = dict(zip(explain.TITLES, explain.summary(worst), strict=True))
    if worst.watched and worst.causes:
        sections["Why"] = _causes(worst, hedge.zone)
    if (latest := hedge.latest) is not worst:  # a trade starts from what is held now
        e = latest.estimate
        del sections["To do"]
        sections["Latest"] = f"{e.session} is {latest.label}. {explain.money(e)}"
        sections["To do"] = explain.action(latest)
    if latest.watched:
        sections["Held"] = "" if figures.supposes_best_hedge(e) else explain.holdings(e)
    if latest.watched and e.money:
        sections[explain.SCORE_TITLE] = explain.score(e)
        sections["Greeks"] = options.word_greeks(e.money)
        sections["P&L from"] = options.word_pnl_from(e.money)
    if latest.watched and e.verdict != "warming_up":
        sections["Best hedge"] = " ".join([w.verdict(e), *w.caveats(e)])
        noun, write = w.ratio_or_position(e)
        sections[noun.capitalize()] = ", ".join(
            f"{write(best.value)} {symbol}{f.bounds(best, write)}"
            for symbol, best in figures.ratios(e).items()
            if best.value is not None
        )
        removed = figures.removed(e).items()
        sections["Removes"] = ", ".join(f"{s} {f.share(x)}" for s, x in removed if len(removed) > 1)
        sections["Candidates"] = ", ".join(
            f"{c.symbol} {percent(c.gain)} (at least {f.share(c.gain_low)})"
            for c in e.candidates[:_MOST_CANDIDATES]
            if c.gain is not None
        )
    yield from writer.answers(sections)


def _causes(hedge: HedgeState, zone: tzinfo) -> str:
    """The gravest alert's message has the figures of its time, so that time is given."""
    first = hedge.causes[0].fired
    others = dict.fromkeys(
        each.fired.kind for each in hedge.causes if each.fired.kind != first.kind
    )
    also = f" Also {', '.join(others)}." if others else ""
    when = f.moment(first.since, zone, hedge.estimate.time)
    return f"{first.kind} at {when}: {first.message}{also}"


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
    who = headline(group) if shared else alert.hedge or alert.account or "the book"
    kind = printable(f"{alert.kind} ({', '.join(state)})"), STYLE[alert.severity]
    yield Text.assemble(f"{began:%Y-%m-%d %H:%M:%S}  {printable(who)}  ", kind)
    if not shared:
        yield from writer.wrap(Text(printable(alert.message)), indent=4)
