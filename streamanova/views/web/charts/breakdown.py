"""Charts of one session so far: the split, the horizons, the estimators and the dropped ticks."""

from collections.abc import Mapping
from typing import Any

from streamanova.model.messages import Estimate
from streamanova.model.text import amount, percent, span
from streamanova.views import figures, formatting, wording
from streamanova.views.formatting import root
from streamanova.views.web.charts import style as s
from streamanova.views.web.charts.style import Chart, Trace, literal, rounded

MOST_DROP_ROWS = 10
_LEAST_ROWS = 3  # or a lone bar would fill the chart


def split(e: Estimate) -> Chart:
    """Steps down from the whole of the target's variation to what is left of it."""
    note = "Shares of the target's variation: what the best ratios remove, and what is left."
    chart = Chart("split", "Where the variation goes", note)
    removed = figures.removed(e)
    if not e.total or e.error is None or not removed:
        chart.empty = wording.waiting(e)
        return chart
    rows, left = [], 1.0
    for (symbol, share), colour in zip(removed.items(), s.BY_INSTRUMENT, strict=False):
        left -= share
        rows.append((f"{literal(symbol, 16)} removes", left, share, colour))
    rows.append(("left: the error", 0.0, max(left, 0.0), s.GREY))
    if e.delta and e.delta.avoidable is not None:
        rows.append(("ratio held adds", max(left, 0.0), e.delta.avoidable / e.total, s.ORANGE))
    labels, starts, shares, colours = map(list, zip(*rows, strict=True))
    places = list(range(len(rows)))  # since two long symbols may shorten to one label
    bars = _bars(places, [100 * x for x in shares], list(map(formatting.share, shares)), colours)
    chart.data = [bars | {"base": [rounded(100 * start) for start in starts]}]
    widest = max(100, *(100 * (a + b) for a, b in zip(starts, shares, strict=True)))
    chart.layout = _sideways("% of the target's variation", widest, labels)
    return chart


def horizons(e: Estimate) -> Chart:
    note = "Falling: a basis that reverts. Flat: lasting risk. Whiskers are the band."
    chart = Chart("horizons", "Error by horizon", note)
    labels, shares, lows, highs, texts = [], [], [], [], []
    supported = figures.horizons(e)
    for horizon in e.horizons:
        length = span(horizon.bar_seconds) if horizon.bar_seconds else "no bar yet"
        size = root(horizon.error) if horizon in supported else None
        detail = "not measurable" if size is None else f"error {amount(size)}"
        labels.append(f"{length} ({horizon.multiple}×)<br>{detail}")
        left = [
            None if r2 is None or size is None else 100 * (1 - r2)
            for r2 in (horizon.r2, horizon.r2_high, horizon.r2_low)
        ]
        shares.append(left[0])
        lows.append(left[1])
        highs.append(left[2])
        texts.append("" if horizon.r2 is None or size is None else f"  {percent(1 - horizon.r2)}")
    if all(share is None for share in shares):
        chart.empty = (
            "The error is too small to measure." if e.verdict == "ok" else wording.waiting(e)
        )
        return chart
    dots = _dots(s.BLUE) | {"mode": "markers+text", "text": texts, "textposition": "middle right"}
    whiskers = _whiskers(shares, lows, highs)
    chart.data = [dots | {"x": labels, "y": list(map(rounded, shares)), "error_y": whiskers}]
    across = s.axis(
        "bar length, and error in price units",
        type="category",
        range=[-0.5, len(labels) - 0.5],
        showgrid=False,
    )
    chart.layout = s.layout(across, s.axis("% left unhedged", rangemode="tozero"))
    return chart


def estimators(e: Estimate) -> Chart:
    note = "The headline, then the paper's, which tick noise inflates."
    chart = Chart("estimators", "The estimators side by side", note)
    rows = {
        "headline": (e.error, e.error_low, e.error_high),
        "[Ẑ,Ẑ]": (e.anova.zz_hat, None, None),
        "[Ẑ,Ẑ] less its bias": (e.anova.zz, e.anova.low, e.anova.high),
        "⟨Z,Z⟩~": (e.anova.zz_tilde, None, None),
        "α mix": (e.anova.zz_alpha, None, None),
    }
    rows = {name: row for name, row in rows.items() if row[0] is not None}
    sizes, lows, highs = ([root(row[part]) for row in rows.values()] for part in range(3))
    if not rows:
        chart.empty = wording.waiting(e)
        return chart
    labels = [f"{name}: {formatting.number(size)}" for name, size in zip(rows, sizes, strict=True)]
    dots = _dots([s.BLUE if name == "headline" else s.GREY for name in rows])
    whiskers = _whiskers(sizes, lows, highs)
    chart.data = [
        dots | {"y": list(range(len(rows))), "x": list(map(rounded, sizes)), "error_x": whiskers}
    ]
    most = max(size or 0 for size in sizes + highs)
    chart.layout = _sideways("error (price units)", most, labels)
    return chart


def drops(dropped: Mapping[str, Mapping[str, int]]) -> Chart:
    chart = Chart("drops", "Dropped ticks", "Ticks that entered no sum, by symbol and reason.")
    counts = sorted(
        (
            (count, f"{literal(symbol, 20)}: {literal(reason.replace('_', ' '))}")
            for symbol, reasons in dropped.items()
            for reason, count in reasons.items()
            if count
        ),
        reverse=True,
    )
    if len(counts) > MOST_DROP_ROWS:
        rest = sum(count for count, _ in counts[MOST_DROP_ROWS - 1 :])
        counts[MOST_DROP_ROWS - 1 :] = [(rest, "all others")]
    sizes = [count for count, _ in counts]
    # Rows go by number, since two long symbols may shorten to one label.
    rows = list(range(len(counts)))
    chart.data = [_bars(rows, sizes, [f"{size:,}" for size in sizes], s.GREY)]
    chart.layout = _sideways("ticks", max(5, *sizes), [label for _, label in counts])
    return chart


def _bars(rows: list[Any], sizes: list[Any], texts: list[str], colour: Any) -> Trace:
    return {
        "type": "bar",
        "orientation": "h",
        "y": rows,
        "x": list(map(rounded, sizes)),
        "text": texts,
        "textposition": "outside",
        "cliponaxis": False,
        "width": 0.6,
        "marker": {"color": colour},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _dots(colour: Any) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "cliponaxis": False,
        "marker": {"color": colour, "size": 10},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _whiskers(*columns: list[float | None]) -> dict[str, Any]:
    def reach(start: float | None, end: float | None) -> float | None:
        return None if start is None or end is None else rounded(max(0.0, end - start))

    values, lows, highs = columns
    return {
        "array": list(map(reach, values, highs)),
        "arrayminus": list(map(reach, lows, values)),
        "symmetric": False,
        "color": s.GREY,
        "thickness": 1.5,
    }


def _sideways(title: str, most: float, labels: list[str]) -> dict[str, Any]:
    """Rows that go by number, the first at the top."""
    rows = s.axis("", tickvals=list(range(len(labels))), ticktext=labels, ticklabelstandoff=8)
    rows |= {"range": [max(len(labels), _LEAST_ROWS) - 0.5, -0.5], "showgrid": False}
    return s.layout(s.axis(title, range=[0, 1.2 * most or 1]), rows)
