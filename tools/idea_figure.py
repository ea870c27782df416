"""Draws the figure of docs/idea.md. Run it as `python -m tools.idea_figure`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamanova import analyze, simulate

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "idea.png"
_SHARES, _RATIO = 10_000, 0.8
_HEDGES = (
    ("No hedge", 0.0, "#777777"),
    ("Half the hedge", _RATIO / 2, "#d55e00"),
    ("The best hedge", _RATIO, "#0072b2"),
)


def draw(path: Path) -> None:
    day = simulate("linear", ratio=_RATIO, r2=0.95, seed=9)  # a day that ends about flat
    hours = (day.time - day.time[0]) / np.timedelta64(1, "h")
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    paths, risks = figure.subplots(1, 2, width_ratios=[4, 3])
    for label, delta, colour in _HEDGES:
        value = _SHARES * (day.target - delta * day.instrument)
        paths.plot(hours, value - value[0], color=colour, linewidth=0.8, label=label)
        last = analyze(day.time, day.target, day.instrument, delta, quantity=_SHARES).estimates[-1]
        assert last.money and last.money.risk and last.money.error_sd
        risks.bar_label(risks.bar(label, last.money.risk, color=colour), fmt="±{:,.0f}", padding=3)
    risks.margins(y=0.1)
    risks.axhline(last.money.error_sd, color="black", linestyle="--", linewidth=1)
    risks.legend(risks.lines, ["The error, which\nno ratio removes"], frameon=False)
    for line in paths.legend(frameon=False).get_lines():
        line.set_linewidth(3)
    paths.set_xlabel("hours from the open")
    for panel, title in (paths, "P&L through the day"), (risks, "Risk measured by the close"):
        panel.set_title(title, loc="left", fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
        panel.yaxis.set_major_formatter("{x:,.0f}")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(IMAGE)
