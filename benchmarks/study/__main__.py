"""Runs the study, and rewrites the tables and plots of docs/study.md."""

from pathlib import Path

import click
from rich.progress import track

from benchmarks.study import alerts, bias, coverage, page

DOCS = Path(__file__).resolve().parents[2] / "docs"


@click.command(help=__doc__)
@click.option("--days", default=200, type=click.IntRange(2), help="Days of each market (200).")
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

    biases = [bias.measure(case, days) for case in track([bias.CONSTANT, bias.DRIFTING], "Bias")]
    coverages = [coverage.measure(case, days) for case in track(coverage.CASES, "Coverage")]
    sound = [alerts.measure(case, days) for case in track(alerts.SOUND, "False alerts")]
    unsound = [alerts.measure(case, days) for case in track(alerts.UNSOUND, "Time to alert")]

    plots.biases(biases, images / "study-bias.png")
    plots.one_day(images / "study-day.png")
    plots.delays(unsound, images / "study-delay.png")
    margin = 2 * (0.95 * 0.05 / days) ** 0.5
    texts = {
        "days": f"Each row is {days} seeded days of 6.5 hours. A share near "
        f"5% or 95% is then good to ±{100 * margin:.1f} points (two standard errors).",
        "constant": bias.table(biases[0]),
        "drifting": f"{bias.table(biases[1])}\n\n{bias.advice(biases[1])}",
        "anova": coverage.table(coverages, "anova"),
        "headline": coverage.table(coverages, "headline"),
        "false_alerts": alerts.false_alerts(sound),
        "time_to_alert": alerts.time_to_alert(unsound),
    }
    filled = page.fill((DOCS / "study.md").read_text(encoding="utf-8"), texts)
    (output / "study.md").write_text(filled, encoding="utf-8")
    click.echo(f"Wrote {output / 'study.md'} and its plots.")


if __name__ == "__main__":
    main()
