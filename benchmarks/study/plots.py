"""The study's figures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from benchmarks.study import alerts, bias
from benchmarks.study.trials import Case, elapsed, row_seconds

# Told apart without colour vision, and by marker or dash as well.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#333333", "#cc79a7")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def _panels(titles: list[str], sharey: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = list(figure.subplots(1, len(titles), sharey=sharey))
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
    return figure, panels


def _save(figure: Figure, panel: Axes, path: Path) -> None:
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    figure.savefig(path, dpi=110)


def biases(measured: list[bias.Biases], path: Path) -> None:
    titles = [f"{each.label}: measured (marks) and theory (lines)" for each in measured]
    figure, panels = _panels(titles)
    fine = np.geomspace(bias.WINDOWS[0], bias.WINDOWS[-1])
    for panel, each in zip(panels, measured, strict=True):
        for (name, label), colour, mark in zip(
            bias.ESTIMATORS.items(), COLOURS, "os^x", strict=False
        ):
            panel.plot(fine, each.theory(name, fine), color=colour, linewidth=1)
            spread = 2 * each.standard_error[name]
            panel.errorbar(bias.WINDOWS, each.mean[name], spread, fmt=mark, c=colour, label=label)
        panel.set(xscale="log", xlabel="window, seconds", ylabel="bias, % of the true error")
        panel.set_xticks(bias.WINDOWS, map(str, bias.WINDOWS))
        panel.xaxis.set_minor_locator(NullLocator())
    _save(figure, panels[0], path)


def one_day(path: Path) -> None:
    figure, panels = _panels(["Midday break, clean prices", "Midday break, noisy prices"])
    for panel, noisy in zip(panels, (False, True), strict=True):
        case = Case("One day", "midday_break", noisy=noisy)
        (day,) = case.days(1)
        result = case.run(day, estimate_every=60)
        hours = [elapsed(day, estimate.time) / 3600 for estimate in result.estimates]
        error, low, high, paper = np.array(
            [(e.error, e.error_low, e.error_high, e.anova.zz) for e in result.estimates], float
        ).T
        panel.fill_between(
            hours, low, high, color=COLOURS[0], alpha=0.18, lw=0, label="error_low to error_high"
        )
        panel.plot(hours, error, color=COLOURS[0], label="headline error")
        panel.plot(hours, paper, "--", color=COLOURS[1], label="anova.zz")
        panel.plot(row_seconds(day) / 3600, day.error, ":", color="black", lw=2, label="truth")
        first = next(alert for alert in result.alerts if alert.kind == "imperfect_hedge")
        fired = elapsed(day, first.time) / 3600
        panel.axvline(fired, color=COLOURS[2], ls="-.", lw=1, label="imperfect_hedge fires")
        panel.set(xlabel="hours from the open", ylabel="error so far, squared price units")
    _save(figure, panels[0], path)


def delays(measured: list[alerts.Alarms], path: Path) -> None:
    figure, panels = _panels(["Clean prices", "Noisy prices"], sharey=True)
    minutes = np.geomspace(1, 390, 400)
    for panel, noisy in zip(panels, (False, True), strict=True):
        cases = [each for each in measured if each.case.noisy == noisy]
        for each, colour, dash in zip(cases, COLOURS, DASHES, strict=True):
            first = each.minutes["imperfect_hedge"]
            caught = ((first >= 0) & (first <= minutes[:, None])).mean(axis=1)
            panel.plot(
                minutes, caught, color=colour, ls=dash, label=each.case.label.replace("`", "")
            )
        panel.set(xscale="log", xlabel="minutes from the open, or from the break")
        panel.set_xticks(
            [1, 2, 5, 10, 30, 60, 120, 390], ["1", "2", "5", "10", "30", "60", "120", "390"]
        )
        panel.xaxis.set_minor_locator(NullLocator())
    panels[0].set_ylabel("days on which imperfect_hedge has fired")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    _save(figure, panels[0], path)
