"""Table 1 and Theorem 1 of the paper: which estimator has which bias."""

from dataclasses import dataclass

import numpy as np

from benchmarks.study.trials import Case, markdown, sums_start
from streamanova.simulator import SimulatedDay

WINDOWS = (30, 60, 150, 300, 600, 1200)
_TABULATED = (30, 150)
# With `anova_alpha` = 1, `zz_alpha` is (2.11).
ESTIMATORS = {
    "zz_hat": "[Ẑ,Ẑ]",
    "zz_tilde": "⟨Z,Z⟩~",
    "zz_alpha": "α = 1",
    "zz": "corrected zz",
}
CONSTANT = Case("Constant ratio", "linear", {"r2": 0.9})
DRIFTING = Case("Drifting ratio", "drifting_ratio", {"r2": 0.9, "ratio_sd": 0.5})


@dataclass(frozen=True)
class Biases:
    """In percent of the true error, by estimator and then by window."""

    label: str
    mean: dict[str, np.ndarray]
    standard_error: dict[str, np.ndarray]
    drift: float  # ∫⟨ρ,ρ⟩′ d⟨S,S⟩ over ⟨Z,Z⟩, the mean of the days
    best_window: float  # the median advice at the default window; inf for none

    def theory(self, estimator: str, window: np.ndarray | float) -> np.ndarray:
        """(3.2) and (3.4) at one sample a second.

        Read as a forward Itô integral, (3.3) has mean zero here, but is short of the term
        (h/2) ∫⟨ρ,ρ⟩′ d⟨S,S⟩. That term is what remains of the mean bias of ⟨Z,Z⟩~.
        """
        h = np.asarray(window, float)
        hat, tilde = h * self.drift / 3 + 1 / h, h * self.drift / 2
        by_name = {"zz_hat": hat, "zz_tilde": tilde, "zz_alpha": 2 * tilde - hat, "zz": 0 * h}
        return 100 * by_name[estimator]


def measure(case: Case, days: int) -> Biases:
    gaps, drifts, advice = [], [], []
    for day in case.days(days):
        by_window = []
        for window in WINDOWS:
            result = case.run(day, window=window, anova_alpha=1)
            anova = result.estimates[-1].anova
            first = sums_start(day, anova)
            estimates = np.array([getattr(anova, name) for name in ESTIMATORS])
            by_window.append(
                (estimates - _realised(day, first)) / (day.error[-1] - day.error[first])
            )
            if window == 150:
                advice.append(anova.best_window or np.inf)
        gaps.append(by_window)
        drifts.append(np.diff(day.ratio) ** 2 @ np.diff(day.instrument_total) / day.error[-1])
    percent = 100 * np.transpose(gaps)
    return Biases(
        case.label,
        dict(zip(ESTIMATORS, percent.mean(axis=2), strict=True)),
        dict(zip(ESTIMATORS, percent.std(axis=2, ddof=1) / np.sqrt(days), strict=True)),
        float(np.mean(drifts)),
        float(np.median(advice)),
    )


def _realised(day: SimulatedDay, first: int) -> float:
    """[Z,Z] from row `first` on. It is unbiased, and shares the estimators' random error."""
    residuals = (np.diff(day.target) - day.ratio[:-1] * np.diff(day.instrument))[first:]
    return float(residuals @ residuals)


def table(measured: list[Biases]) -> str:
    rows = [
        [f"{biases.label}, {window} s"]
        + [
            f"{biases.mean[name][WINDOWS.index(window)]:+.2f} "
            f"({biases.theory(name, window):+.2f})".replace("(+0.00)", "(0)")
            for name in ESTIMATORS
        ]
        for biases in measured
        for window in _TABULATED
    ]
    return markdown(["Window", *ESTIMATORS.values()], rows, labels=1)


def advice(biases: Biases) -> str:
    least = WINDOWS[int(np.argmin(biases.mean["zz_hat"]))]
    return (
        f"With drift, {least} s leaves [Ẑ,Ẑ] the least bias. The minimum of (3.2) is at "
        f"{np.sqrt(3 / biases.drift):.0f} s, and the median `best_window` is "
        f"{biases.best_window:.0f} s."
    )
