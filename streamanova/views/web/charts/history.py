"""Charts over time of the best hedge: the ratios, R² and the prices."""

from streamanova.model.messages import Estimate
from streamanova.model.text import percent
from streamanova.views import measures, wording
from streamanova.views.standing import has_tolerance
from streamanova.views.web.charts import style as s
from streamanova.views.web.charts.style import Chart, Trace, literal
from streamanova.views.web.charts.timeline import Field, Timeline


def ratios(line: Timeline, shown: Estimate) -> Chart:
    def field(symbol: str, part: int) -> Field:
        return lambda e: measures.ratios(e).get(symbol, measures.Bounded())[part]

    def held(symbol: str) -> Field:
        return lambda e: measures.held_ratios(e).get(symbol)

    symbols = list(measures.ratios(shown))
    main, bands = [], []
    for symbol, colour in zip(symbols, s.BY_INSTRUMENT, strict=False):
        bands += line.band(field(symbol, 1), field(symbol, 2), colour)
        if len(symbols) == 1:
            main += line.line("best ratio", field(symbol, 0), color=colour)
            main += line.line("ratio held", held(symbol), color=s.ORANGE, dash="dash")
        else:
            main += line.line(literal(symbol, 16), field(symbol, 0), color=colour)
            dashed = line.line(
                f"{literal(symbol, 16)} held", held(symbol), color=colour, dash="dash"
            )
            main += [trace | {"showlegend": False} for trace in dashed]
    if len(symbols) == 1:
        bands += line.line("paper's ρ̂", lambda e: e.anova.rho, color=s.FAINT, width=0.8)
    note = "What the market shows, with its interval." + " Dashed: what is held." * bool(
        shown.delta
    )
    return line.chart(
        Chart("ratio", "Hedge ratio" + "s" * (len(symbols) > 1), note),
        bands + main,
        shown,
        s.axis("units per unit of target", range=_span(main, bands)),
    )


def fit(line: Timeline, shown: Estimate) -> Chart:
    def share(name: str) -> Field:
        return lambda e: None if getattr(e, name) is None else 100 * getattr(e, name)

    lines = line.line("since the open", share("r2"), 7, color=s.BLUE)
    lines += line.line("recent", share("recent_r2"), 7, color=s.ORANGE, dash="dot", width=1.6)
    if lines and shown.tolerance and has_tolerance(shown):
        name = f"tolerance {percent(shown.tolerance)}"
        lines.append(line.level(name, 100 * (1 - shown.tolerance)))
    # The scale is the lines': an early band spans everything and would flatten them.
    low = min([99.9, *(y for trace in lines for y in trace["y"] if y is not None)])
    margin = (100 - low) / 20
    return line.chart(
        Chart("fit", "R²", "The share of the target's variation that the best ratio removes."),
        line.band(share("r2_low"), share("r2_high")) + lines,
        shown,
        s.axis("% of variation", range=[low - margin, 100 + margin]),
    )


def prices(line: Timeline, shown: Estimate) -> Chart:
    target, instrument = literal(wording.target(shown), 24), literal(shown.instrument, 24)
    data = line.line(f"{target} (left)", lambda e: e.target_price, 9, color=s.BLUE, width=1.6)
    right = line.line(
        f"{instrument} (right)", lambda e: e.instrument_price, 9, color=s.ORANGE, dash="dot"
    )
    return line.chart(
        Chart("prices", "Prices", "The target and the instrument, each on its own scale."),
        data + [trace | {"yaxis": "y2"} for trace in right],
        shown,
        s.axis(f"{target} (price)"),
        yaxis2=s.axis(
            f"{instrument} (price)", overlaying="y", side="right", showgrid=False, tickmode="auto"
        ),
    )


def _span(main: list[Trace], wild: list[Trace]) -> list[float] | None:
    """A range for `main`, widened only so far for `wild`, whose outliers would flatten it."""
    values = [y for trace in main for y in _bulk(trace, 100)]
    extras = [y for trace in wild for y in _bulk(trace, 20)]
    if values:
        low, high = min(values), max(values)
        reach = max(high - low, abs(low) / 2, abs(high) / 2)
        extras = [min(max(y, low - reach), high + reach) for y in extras]
    if not (values := values + extras):
        return None
    low, high = min(values), max(values)
    margin = max((high - low) / 12, abs(high) / 1000) or 1
    return [low - margin, high + margin]


def _bulk(trace: Trace, one_in: int) -> list[float]:
    """Its latest value, and its extremes once one value in `one_in` is left out at each end."""
    known = [y for y in trace["y"] if y is not None]
    ordered, skipped = sorted(known), len(known) // one_in
    latest = known[-1:] if "fill" not in trace else []  # a band's shape ends where it began
    return [ordered[skipped], ordered[-1 - skipped], *latest]
