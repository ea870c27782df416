"""Searches any number of symbols for those that would improve a hedge."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from streamanova.analysis.job import Job, Runner
from streamanova.config.hedge import Hedge
from streamanova.model.limits import MOST_CANDIDATES, MOST_INSTRUMENTS
from streamanova.model.messages import Candidate, Estimate
from streamanova.model.text import percent

_A_DAY = 86_400


class _Score(NamedTuple):
    symbol: str
    gain: float  # the mean over the sessions
    significant: bool  # its lower bound is above 0 in at least half of them


def find_symbols(job: Job, run: Runner) -> tuple[Job, list[str]]:
    """Run the job once. Return it with a journal's hedges filled in, and the input's symbols."""
    findings = run(replace(job, finals_only=True))
    return job.with_hedges(findings.hedges), list(filter(None, findings.arrived))


def with_candidates(job: Job, run: Runner, symbols: Sequence[str]) -> Job:
    """Give each hedge the symbols as candidates. If there are too many, keep the best."""
    crowded = [h for h in job.hedges if len(_unused(h, symbols)) > MOST_CANDIDATES]
    ranked = _rank_candidates(job, run, crowded, symbols)
    return job.with_hedges(
        _with_best_candidates(hedge, symbols, ranked.get(hedge.name)) for hedge in job.hedges
    )


def build_hedges(
    job: Job, run: Runner, symbols: Sequence[str], report: Callable[[str], None]
) -> Job:
    """Add the best symbol to each hedge as an instrument, repeatedly, while one clearly helps."""
    hedges = list(job.hedges)
    growing = list(range(len(hedges)))
    while growing:
        ranked = _rank_candidates(job, run, [hedges[at] for at in growing], symbols)
        for at in list(growing):
            hedge, scores = hedges[at], ranked[hedges[at].name]
            best = next((score for score in scores if score.significant), None)
            if best is None or len(hedge.instruments) == MOST_INSTRUMENTS:
                full = f"no more than {MOST_INSTRUMENTS} instruments fit"
                report(f"{hedge.name}: {full if best else 'nothing more surely helps'}")
                hedges[at] = _with_best_candidates(hedge, symbols, scores)
                growing.remove(at)
            else:
                report(
                    f"{hedge.name}: adding {best.symbol} removes {percent(best.gain)} of the error"
                )
                hedges[at] = _with_instrument(hedge, best.symbol, {h.name for h in hedges})
    return job.with_hedges(hedges)


def _unused(hedge: Hedge, symbols: Sequence[str]) -> list[str]:
    used = set(hedge.symbols) - set(hedge.candidates)
    return [symbol for symbol in dict.fromkeys(symbols) if symbol not in used]


def _with_best_candidates(
    hedge: Hedge, symbols: Sequence[str], scores: list[_Score] | None
) -> Hedge:
    chosen = _unused(hedge, symbols if scores is None else [score.symbol for score in scores])
    return Hedge.from_table(hedge.to_table() | {"candidates": chosen[:MOST_CANDIDATES] or None})


def _with_instrument(hedge: Hedge, symbol: str, taken: set[str]) -> Hedge:
    instruments = [*hedge.instruments, symbol]
    table = hedge.to_table() | {"instrument": instruments, "delta": hedge.deltas or None}
    renamed = Hedge.from_table(table | {"name": None})
    return Hedge.from_table(table) if hedge.is_named or renamed.name in taken else renamed


def _rank_candidates(
    job: Job, run: Runner, hedges: Sequence[Hedge], symbols: Sequence[str]
) -> dict[str, list[_Score]]:
    """Score the symbols for each hedge, best first.

    Copies of a hedge take 20 symbols each, so that the input is read only once. But an account can
    have only one hedge on "*", so each further copy of that takes another run.
    """
    runs: dict[int, list[Hedge]] = defaultdict(list)
    origin: dict[str, str] = {}
    for hedge in hedges:
        unused = _unused(hedge, symbols)
        for start in range(0, len(unused), MOST_CANDIDATES):
            name = f"{hedge.name} #{len(origin)}"
            own = {"candidates": unused[start : start + MOST_CANDIDATES], "estimate_every": _A_DAY}
            copy = Hedge.from_table(hedge.to_table() | own | {"name": name})
            runs[start if hedge.takes_rest else 0].append(copy)
            origin[name] = hedge.name
    seen: dict[tuple[str, str], list[Candidate]] = defaultdict(list)
    for copies in runs.values():
        for message in run(replace(job.narrowed_to(copies), finals_only=True)).messages:
            if isinstance(message, Estimate) and message.hedge in origin:
                for candidate in message.candidates if message.verdict != "warming_up" else ():
                    seen[origin[message.hedge], candidate.symbol].append(candidate)
    return {
        hedge.name: sorted(
            (_score(symbol, seen[hedge.name, symbol]) for symbol in _unused(hedge, symbols)),
            key=lambda score: -score.gain,
        )
        for hedge in hedges
    }


def _score(symbol: str, sessions: list[Candidate]) -> _Score:
    if not sessions:
        return _Score(symbol, 0.0, False)
    significant = 2 * sum((each.gain_low or 0) > 0 for each in sessions) >= len(sessions)
    return _Score(symbol, statistics.fmean(each.gain or 0.0 for each in sessions), significant)
