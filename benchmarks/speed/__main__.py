import argparse
import importlib
import io
import json
import os
import platform
import shutil
import subprocess
import sys
import tarfile
import tempfile
from importlib.metadata import distributions
from pathlib import Path

from benchmarks.speed.measure import Row

ROOT = Path(__file__).parents[2]
# Each is imported only when it runs, since an earlier commit may lack what it needs.
GROUPS = {
    "analyze": "batch.beside_peers",
    "tick": "batch.one_tick_a_call",
    "service": "service.throughput",
    "latency": "latency.tick_to_alert",
    "fills": "ledger.fills_through_the_service",
    "accounts": "ledger.many_accounts",
    "csv": "batch.from_csv",
    "hedges": "books.many_hedges",
    "shapes": "shapes.other_shapes",
    "start": "start_up.start_up",
    "first": "start_up.first_result",
    "options": "books.options_on_one_underlying",
    "greeks": "options.beside_vollib",
    "chain": "options.one_account",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the table of docs/performance.md.")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)} (all)")
    parser.add_argument("--against", metavar="COMMIT", help="run each group on this commit too")
    parser.add_argument("--rows", action="store_true", help="print only the rows, as JSON")
    options = parser.parse_args()
    names = options.groups or list(GROUPS)
    if unknown := set(names) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    if options.rows:
        print(json.dumps([row for name in names for row in _measure(name)]))
        return
    with tempfile.TemporaryDirectory() as folder:
        if options.against:
            _check_out(options.against, Path(folder))
        _print_head(options.against)
        for name in names:
            rows = _measure_in(ROOT, name)
            if not rows:
                sys.exit(f"{name} failed in the working tree")
            earlier = _measure_in(Path(folder), name) if options.against else []
            by_work = {(row.work, row.least): row for row in earlier}
            for row in rows:
                cells = row.cells()
                if options.against:
                    then = by_work.get((row.work, row.least))
                    cells.insert(2, then.with_ratio() if then else "cannot run")
                print(f"| {' | '.join(cells)} |", flush=True)


def _print_head(commit: str | None) -> None:
    names = ("numba", "csp", "river", "pyzmq", "pyarrow")  # most groups run without csp
    peers = ", ".join(f"{n} {each.version}" for n in names for each in distributions(name=n))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {peers}\n")
    titles = ["Work", "streamanova", "Beside", "Ratio", "Target", ""]
    if commit:
        titles.insert(2, f"At {commit} (its ratio)")
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|", flush=True)


def _check_out(commit: str, tree: Path) -> None:
    """That commit's package, beside today's benchmarks, so that both do the same work."""
    done = subprocess.run(["git", "archive", commit, "streamanova"], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"cannot check out {commit}: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
        files.extractall(tree, filter="data")
    shutil.copytree(ROOT / "benchmarks", tree / "benchmarks")


def _measure_in(tree: Path, group: str) -> list[Row]:
    """In a process of its own, on the package in `tree`. A group that fails has no rows."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.speed", "--rows", group],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
    )
    return [] if done.returncode else [Row(*row) for row in json.loads(done.stdout)]


def _measure(group: str) -> list[Row]:
    import streamanova

    streamanova.analyze([0], [1], [1])  # compiles the kernels, if need be
    module, function = GROUPS[group].split(".")
    return list(getattr(importlib.import_module(f"benchmarks.speed.{module}"), function)())


if __name__ == "__main__":
    main()
