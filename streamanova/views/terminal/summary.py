"""What `analyze` prints: one row for each hedge and session, then alerts and drops."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from streamanova.model.messages import Alert, Estimate, Message
from streamanova.model.text import printable, span
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.ranking import worst_first
from streamanova.views.terminal import cells as c

Cells = Mapping[str, Callable[[Estimate], str]]

_ALERTS_OF_A_KIND = 3  # shown for each hedge; the rest are counted
_HEADLINE: Cells = {
    "verdict": lambda e: e.verdict.replace("_", " "),
    "ratio": c.ratio,
    "R²": c.r2,
    "R² bounds": c.r2_bounds,
    "error": c.error,
    "error bounds": c.error_bounds,
    "ratio bounds": c.ratio_bounds,
}
_MONEY: Cells = {
    "risk": c.risk,
    "risk at most": lambda e: f.number(e.money.error_sd_high if e.money else None),
    "budget": lambda e: f.number(e.money.budget if e.money else None),
    "P&L": c.pnl,
    "hold": c.units,
    "delta": c.delta,
    "avoidable": c.avoidable,
    "paper's U": lambda e: f.number(e.delta.u if e.delta else None),
}
_HORIZONS: Cells = {
    "bar": lambda e: f.UNKNOWN if e.bar_seconds is None else span(e.bar_seconds),
    "error at 1/4/16 bars": c.horizons,
    "gaps": lambda e: f"{e.gaps:,}" if e.gaps else f.UNKNOWN,
    "paper's R²": lambda e: c.share(e.anova.r2),
    "paper's error": lambda e: f.move(e.anova.zz),
    "best window": lambda e: span(e.anova.best_window) if e.anova.best_window else f.UNKNOWN,
}
_LEGENDS = {
    "ratio": "ratio: instrument units for one of the target, lately.",
    "R²": "R²: the part of the target's variation that the best ratio hedges.",
    "error": "error: the rest, as a move in the target's price.",
    "risk": "risk: the error as a standard deviation of P&L.",
    "hold": "hold: instrument units.",
    "avoidable": "avoidable: the part of the P&L's variance that is due to your delta.",
    "error at 1/4/16 bars": "An error that falls with the bar length is a basis that reverts.",
    "paper's R²": "The paper's figures count rounding and lag as error, so trust them only on "
    "clean, synchronous prices.",
}


def show_summary(messages: Iterable[Message], dropped: Mapping[str, Mapping[str, int]]) -> None:
    finals: list[Estimate] = []
    fired: list[Alert] = []
    ends: dict[str, Alert] = {}
    for message in messages:
        if isinstance(message, Estimate):
            finals += [message] if message.final or message.time is None else []
        elif message.state == "firing":
            fired.append(message)
        else:
            ends[message.id] = message
    rank = {e.hedge: i for i, e in enumerate(worst_first({e.hedge: e for e in finals}.values()))}
    finals.sort(key=lambda estimate: rank[estimate.hedge])

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 200
    console = Console(width=width, highlight=False)
    prose = min(width, 100)
    for cells in _HEADLINE, _MONEY, _HORIZONS:
        lines, titles = _table(finals, cells, width)
        if lines:
            legend = " ".join(_LEGENDS[title] for title in titles if title in _LEGENDS)
            console.print(*lines, sep="\n", soft_wrap=True)
            console.print(Text(legend, "dim"), end="\n\n", width=prose)
    for estimate in finals:
        if estimate.waiting_for:
            name = printable(f"{estimate.hedge} {estimate.session or ''}".strip())
            console.print(Text(f"{name} was waiting for {estimate.waiting_for}."))
    console.print(Text("Alerts (UTC)" if fired else "No alerts.", "bold"))
    for heading, sentence in _alerts(fired, ends):
        console.print(heading, soft_wrap=True)
        for line in Text(sentence).wrap(console, prose - 4) if sentence else ():
            console.print(Text("    ") + line, soft_wrap=True)
    if dropped:
        console.print(Text.assemble(("\nDropped ticks: ", "bold"), w.dropped(dropped, most=50)))


def _table(finals: Sequence[Estimate], cells: Cells, width: int) -> tuple[list[Text], list[str]]:
    """Lines and titles. Empty columns are left out, and the last ones too on a narrow screen."""
    columns = {title: [cell(e) for e in finals] for title, cell in cells.items()}
    columns = {title: texts for title, texts in columns.items() if set(texts) - {f.UNKNOWN}}
    if not columns:
        return [], []
    titles = []
    names = {"hedge": [printable(e.hedge) for e in finals]}
    columns = names | {"session": [e.session or f.UNKNOWN for e in finals]} | columns
    lines = [Text() for _ in range(len(finals) + 1)]
    for position, (title, texts) in enumerate(columns.items()):
        size = max(map(cell_len, [title, *texts]))
        if position > 4 and cell_len(lines[0].plain) + 2 + size > width:
            break
        titles.append(title)
        for row, (line, text) in enumerate(zip(lines, [title, *texts], strict=True)):
            gap = " " * (size - cell_len(text))
            style = c.STATUS_STYLE[finals[row - 1].verdict] if title == "verdict" else ""
            padded = text + gap if title in ("hedge", "session", "verdict") else gap + text
            line.append("  " * bool(position) + padded, style if row else "bold underline")
    return lines, titles


def _alerts(fired: Sequence[Alert], ends: Mapping[str, Alert]) -> Iterable[tuple[Text, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for alert in fired:
        counts[alert.hedge, alert.kind] += 1
        if counts[alert.hedge, alert.kind] <= _ALERTS_OF_A_KIND:
            end = ends.get(alert.id)
            until = f", until {f.clock(end.time)}" if end and end.reason == "recovered" else ""
            kind = f"{alert.kind} ({alert.severity}{until})", c.SEVERITY_STYLE[alert.severity]
            when = f"{alert.time:%Y-%m-%d %H:%M:%S}  {printable(alert.hedge)}  "
            yield Text.assemble(when, kind), alert.message
    for (hedge, kind_name), count in counts.items():
        if (more := count - _ALERTS_OF_A_KIND) > 0:
            yield Text(f"and {more:,} more {kind_name} of {printable(hedge)}; --json lists all"), ""
