"""What a seed stands for: how the desk is set up, and what happens to it when.

Time is in seconds of an open market. Faults happen from 0 to `CALM_AT`.
"""

import random
from typing import NamedTuple

from tests.fault_simulator.faults import FAULTS, ORDINARY, Step

STEP = 2  # seconds; the longest that the service does not take for a stall of its own
CALM_AT = 80
CLOSE_AMID_FAULTS, CLOSE_AFTER_FAULTS = 60, 420


class Setup(NamedTuple):
    """The defaults are the simplest, to which a failure is shrunk."""

    service: str = "single"  # or a front that "relays" the feeds, or whose shards "subscribe"
    price_feeds: int = 1
    fills: str = "push"  # a feed of their own by "push" or "pub", or "beside" the first ticks
    numbered: bool = True  # whether the trades carry sequence numbers
    round_the_clock: bool = True  # or a night follows the close
    close: int = CLOSE_AFTER_FAULTS
    max_gap: int = 300  # a short one makes a fault of a minute count as a long one
    wrong_first_prices: int = 0  # how many of them are 100 times too small


class Scenario(NamedTuple):
    seed: int  # of the prices too
    setup: Setup
    steps: tuple[Step, ...]

    def __str__(self):
        return "\n".join([f"seed {self.seed}: {self.setup}", *(f"  {step}" for step in self.steps)])


def draw(seed):
    rng = random.Random(seed)
    service = rng.choices(["single", "relays", "subscribe"], [7, 2, 1])[0]
    setup = Setup(
        service,
        price_feeds=1 + seed % 2,
        fills=rng.choice(
            ["pub", "beside"] if service == "subscribe" else ["push", "pub", "beside"]
        ),
        numbered=rng.random() < 0.5,
        round_the_clock=rng.random() < 0.5,
        close=CLOSE_AMID_FAULTS if rng.random() < 0.3 else CLOSE_AFTER_FAULTS,
        max_gap=rng.choice([30, 300]),
        wrong_first_prices=rng.choice([2, 3]) if rng.random() < 0.05 else 0,
    )
    kinds = [kind for kind, fault in FAULTS.items() if fault.applies_to(setup)]
    if rng.random() < 0.05:
        kinds = [kind for kind in kinds if kind in ORDINARY]
    steps = []
    for kind in rng.choices(kinds, [FAULTS[kind].weight for kind in kinds], k=rng.randint(1, 5)):
        steps.append(fault := _step(rng, kind, rng.randrange(0, CALM_AT - STEP, STEP)))
        # A fault does its harm through what happens while it lasts.
        for other, chance in ("trade", 0.4), ("lift", 0.3), ("loss", 0.25), ("positions", 0.3):
            if other in kinds and rng.random() < chance:
                at = fault.at + rng.randrange(0, fault.seconds + STEP, STEP)
                steps.append(_step(rng, other, min(at, CALM_AT - STEP)))
    return Scenario(seed, setup, tuple(sorted(steps, key=lambda step: step.at)))


def _step(rng, kind, at):
    seconds = min(rng.choice([2, 4, 10, 24, 40, 80]), CALM_AT - at)
    return Step(at, kind, seconds, rng.choice("AB"), rng.randrange(12))


def simpler(scenario):
    """Yield the scenarios that are one change simpler."""
    steps = scenario.steps
    for index in range(len(steps)):
        yield scenario._replace(steps=steps[:index] + steps[index + 1 :])
    for field, simplest in Setup._field_defaults.items():
        setup = scenario.setup._replace(**{field: simplest})
        is_possible = (setup.service, setup.fills) != ("subscribe", "push")
        applies = all(FAULTS[step.kind].applies_to(setup) for step in steps)
        if setup != scenario.setup and is_possible and applies:
            yield scenario._replace(setup=setup)
    for index, step in enumerate(steps):
        if step.seconds > STEP:
            shorter = step._replace(seconds=step.seconds // (2 * STEP) * STEP)
            yield scenario._replace(steps=(*steps[:index], shorter, *steps[index + 1 :]))
