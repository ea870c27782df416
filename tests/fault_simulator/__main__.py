"""Run many seeds: `python -m tests.fault_simulator --seeds 10000`."""

import logging
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import click

from streamanova import Monitor
from tests.fault_simulator.invariants import shown
from tests.fault_simulator.run import failure_of, run, shrunk
from tests.fault_simulator.scenario import draw


@click.command()
@click.option("--seeds", default=300, help="How many to run.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", default=1, help="Processes to run them in.")
@click.option("--trace", type=int, help="Shrink this seed, and print each of its steps.")
def main(seeds, first, jobs, trace):
    logging.disable()
    Monitor([])  # compiles the kernels once, for every process
    if trace is not None:
        return _trace(draw(trace))
    began, failures = time.monotonic(), 0
    with ProcessPoolExecutor(jobs) as pool:
        for count, failure in enumerate(pool.map(failure_of, range(first, first + seeds)), 1):
            if failure:
                failures += 1
                print(failure, end="\n\n", flush=True)
            if count % 100 == 0 or count == seeds:
                seconds = time.monotonic() - began
                print(f"{count:,} seeds, {failures} failed, {seconds:.0f} s", flush=True)
    sys.exit(1 if failures else 0)


def _trace(scenario):
    if violation := run(scenario):
        scenario, violation = shrunk(scenario, violation)
    logging.disable(logging.NOTSET)
    logging.basicConfig(level=logging.INFO, format="    log: %(message)s", stream=sys.stdout)
    run(scenario, print_changes())
    print(scenario, violation or "It holds.", sep="\n")


def print_changes():
    """Return a watcher that prints what is shown whenever its health, note or session changes."""
    last = {}

    def watch(desk):
        for each in shown(desk):
            now = each.session, each.final, each.health, each.note
            if last.get(each.title) != now:
                last[each.title] = now
                print(f"{desk.truth.now} s, {each.title}:", *now, each.positions, each.loss)

    return watch


if __name__ == "__main__":
    main()
