"""One scenario from start to end, and the shrinking of one that fails."""

import contextlib
import inspect
import tempfile
import traceback
from pathlib import Path

from tests.fault_simulator.desk import Desk
from tests.fault_simulator.faults import FAULTS, ORDINARY
from tests.fault_simulator.invariants import Invariants, Violation
from tests.fault_simulator.scenario import CALM_AT, STEP, draw, simpler
from tests.fault_simulator.truth import WARM_UP, Truth

# All in seconds.
_POSITIONS_AT = CALM_AT + 8
_RIGHT_WITHIN, _GOOD_WITHIN = 20, 300  # of the positions
_WARM_WITHIN = 600  # of the open
_STRIDE = 60  # once all is right, only time is wanted


def run(scenario, watch=lambda desk: None):
    """Return the Violation, if there is one. `watch` is called after each step."""
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Truth(scenario.seed, scenario.setup), Path(folder))
        with desk.host.disk_faults(), contextlib.closing(desk):
            try:
                _Day(desk, scenario.steps, watch).play()
            except Violation as violation:
                return violation
            except Exception as error:
                return Violation(f"a crash with {type(error).__name__}", traceback.format_exc())
    return None


class _Day:
    def __init__(self, desk, steps, watch):
        self._desk, self._steps, self._watch = desk, steps, watch
        self._invariants = Invariants(desk)
        self._going_on = []  # each fault's last second, and its generator

    def play(self):
        desk, truth, invariants = self._desk, self._desk.truth, self._invariants
        self._open()
        for second in range(0, _POSITIONS_AT, STEP):
            self._step(second)
        if self._is_ordinary():
            self._require("it cries wolf", invariants.not_yet_right(must_be_good=True))
        desk.reload()
        for _ in range(2):  # as they are sent now and then; the second ends a `position_mismatch`
            desk.send_positions()
            self._step(truth.now + STEP)
        self._wait_until("right", truth.now + _RIGHT_WITHIN, STEP)
        if truth.now > (close := truth.setup.close):
            self._wait_until("good", close + _WARM_WITHIN, _STRIDE)
        else:
            self._wait_until("good", truth.now + _GOOD_WITHIN, _STRIDE)
            while truth.now < close - STEP:
                self._step(min(truth.now + _STRIDE, close - STEP))
            self._step(close)
            self._wait_until("right", close + _RIGHT_WITHIN, STEP)
        desk.service.stop()
        desk.settle()
        invariants.check_records()

    def _wait_until(self, state, deadline, stride):
        truth, must_be_good = self._desk.truth, state == "good"
        while (problem := self._invariants.not_yet_right(must_be_good)) and truth.now < deadline:
            self._step(min(truth.now + stride, deadline))
        self._require(f"not {state} again", problem)

    def _open(self):
        """The warm-up comes in one batch, as from a feed that catches up."""
        desk = self._desk
        desk.start_if_down()
        desk.send_positions()
        desk.host.advance(STEP, STEP)  # so that the service knows what it holds
        desk.troubled_at.clear()
        desk.truth.now = -WARM_UP - 1
        for second in -2 * STEP, -STEP:
            self._step(second)

    def _step(self, second):
        desk = self._desk
        desk.move_to(second)
        for ends, fault in self._going_on:
            if ends == second:
                next(fault, None)
        for step in self._steps:
            if step.at == second and inspect.isgenerator(
                fault := FAULTS[step.kind].act(desk, step)
            ):
                next(fault, None)
                self._going_on.append((second + step.seconds, fault))
        desk.start_if_down()
        desk.settle()
        self._watch(desk)
        self._invariants.check_step()
        # Each of the service's timers would otherwise cost a whole step of the time allowed.
        for _ in range(3 if self._invariants.is_timing_something else 0):
            desk.host.now += STEP / 4
            desk.settle()

    def _is_ordinary(self):
        """Whether nothing has happened that should leave a doubt or a warm-up."""
        setup, kinds = self._desk.setup, {step.kind for step in self._steps}
        # Across a restart, PUB may have dropped a fill, and only numbers can show that it has not.
        restarts = {step.at for step in self._steps if step.kind == "quick_restart"}
        sends = [step for step in self._steps if step.kind not in ("quick_restart", "reload")]
        drops = any(restarts & {step.at, step.at + step.seconds} for step in sends)
        can_tell = not restarts or (setup.numbered and not drops) or setup.fills == "push"
        return kinds <= set(ORDINARY) and can_tell and setup.close > _POSITIONS_AT

    def _require(self, invariant, problem):
        if problem:
            raise Violation(invariant, f"at {self._desk.truth.now} s, {problem}")


def shrunk(scenario, violation):
    """Return the simplest scenario found that breaks the same invariant, and how it does."""
    for candidate in simpler(scenario):
        if (found := run(candidate)) and found.invariant == violation.invariant:
            return shrunk(candidate, found)
    return scenario, violation


def failure_of(seed):
    """Return the report of a seed that fails, and otherwise None."""
    if violation := run(scenario := draw(seed)):
        return "{}\n{}".format(*shrunk(scenario, violation))
    return None
