import argparse
import os
import platform
from importlib.metadata import version

from benchmarks.speed import batch, books, latency, service, shapes, start_up

GROUPS = {
    "analyze": batch.beside_peers,
    "tick": batch.one_tick_a_call,
    "service": service.throughput,
    "latency": latency.tick_to_alert,
    "csv": batch.from_csv,
    "hedges": books.many_hedges,
    "shapes": shapes.other_shapes,
    "start": start_up.start_up,
    "first": start_up.first_result,
    "options": books.options_on_one_underlying,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the table of docs/performance.md.")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)} (all)")
    names = parser.parse_args().groups or GROUPS
    if unknown := set(names) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    peers = ", ".join(f"{p} {version(p)}" for p in ("numba", "csp", "river", "pyzmq", "pyarrow"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {peers}\n")
    print("| Work | streamanova | Beside | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in names:
        for row in GROUPS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
