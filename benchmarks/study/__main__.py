"""Runs the study, and rewrites the tables and plots of docs/study.md."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from rich.progress import track

from benchmarks.study import advice, alerts, bias, coverage, levels, page, several
from benchmarks.study.trials import Case

DOCS = Path(__file__).resolve().parents[2] / "docs"
_RARE_EVENTS = 5  # times as many days, to see a rate of one in a thousand
_CLOSED_LOOPS = 10  # times fewer days, since a desk that obeys stops each minute


@click.command(help=__doc__)
@click.option("--days", default=100, type=click.IntRange(2), help="Days of each market (100).")
@click.option(
    "--output",
    default=DOCS,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder for study.md and images/ (docs).",
)
def main(days: int, output: Path) -> None:
    try:
        from benchmarks.study import plots
    except ImportError as error:
        raise click.ClickException(f"{error}: pip install matplotlib") from None
    images = output / "images"
    images.mkdir(parents=True, exist_ok=True)

    def each(measure: Callable[[Case, int], Any], cases: list[Case], title: str) -> list[Any]:
        return [measure(case, days) for case in track(cases, title)]

    biases = each(bias.measure, [bias.CONSTANT, bias.DRIFTING], "Bias")
    coverages = each(coverage.measure, coverage.CASES, "Coverage")
    sound = each(alerts.measure, alerts.SOUND, "False alerts")
    unsound = each(alerts.measure, alerts.UNSOUND, "Time to alert")

    plots.biases(biases, images / "study-bias.png")
    plots.one_day(images / "study-day.png")
    plots.delays(unsound, images / "study-delay.png")
    margin, more_days = 2 * (0.95 * 0.05 / days) ** 0.5, _RARE_EVENTS * days
    fewer_days = max(days // _CLOSED_LOOPS, 1)
    texts = {
        "days": f"Each figure is from {days} seeded days of 6.5 hours, so a share near 5% is good "
        f"to ±{100 * margin:.1f} points. False alerts at tighter levels have {more_days:,} days, "
        f"and advice and forecasts {fewer_days}.",
        "bias": f"{bias.table(biases)}\n\n{bias.advice(biases[1])}",
        "anova": coverage.table(coverages, "anova"),
        "headline": coverage.table(coverages, "headline"),
        "false_alerts": alerts.false_alerts(sound),
        "levels": levels.table(more_days, days),
        "time_to_alert": alerts.time_to_alert(unsound),
        "several": several.hedges(each(several.hedge_row, several.HEDGES, "Instruments")),
        "candidates": several.candidates(each(several.candidate_row, several.CANDIDATES, "Gains")),
        "advice": advice.advice(
            [advice.advice_row(m, fewer_days) for m in track(advice.MARKETS, "Advice")]
        ),
        "forecast": advice.forecast(fewer_days),
        "lag": several.lags(each(several.lag_row, several.LAGS, "Lags")),
    }
    filled = page.fill((DOCS / "study.md").read_text(encoding="utf-8"), texts)
    (output / "study.md").write_text(filled, encoding="utf-8")
    click.echo(f"Wrote {output / 'study.md'} and its plots.")


if __name__ == "__main__":
    main()
