"""Fuzz the parsers with atheris: `python -m fuzz.run [TARGET...]`, after installing `.[fuzz]`."""

import argparse
import importlib
import logging
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

TARGETS = sorted(path.stem for path in Path(__file__).with_name("targets").glob("[a-z]*.py"))


def fuzz_here(name: str, seconds: int, folder: Path) -> None:
    import atheris

    logging.disable()
    with atheris.instrument_imports(include=["streamanova"], exclude=["streamanova.kernels"]):
        target = importlib.import_module(f"fuzz.targets.{name}")
    corpus = folder / name
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=120", f"-artifact_prefix={corpus}-"]
    atheris.Setup([name, *limits, str(corpus)], target.one_input)
    atheris.Fuzz()


def fuzz_in_child(name: str, seconds: int, folder: Path) -> bool:
    command = [sys.executable, "-m", "fuzz.run", name, "--child"]
    log = folder / f"{name}.log"
    with log.open("wb") as file:
        status = subprocess.call(
            [*command, f"--seconds={seconds}", f"--folder={folder}"], stdout=file, stderr=file
        )
    done = re.search(r"Done (\d+) runs", log.read_text(errors="replace"))
    sound = status == 0 and done is not None
    outcome = f"no crash in {int(done[1]):,} inputs" if sound and done else f"FAILED: see {log}"
    print(f"{name}: {outcome}", flush=True)
    return sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)} (all)")
    parser.add_argument("--seconds", type=int, default=600, help="for each target (600)")
    parser.add_argument("--jobs", type=int, default=2, help="targets at once (2)")
    parser.add_argument("--folder", type=Path, help="for corpora, logs and crashing inputs")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    folder = options.folder or Path(tempfile.mkdtemp(prefix="streamanova-fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    if options.child:
        fuzz_here(options.targets[0], options.seconds, folder)
    with ThreadPoolExecutor(options.jobs) as pool:
        names = options.targets or TARGETS
        sys.exit(
            not all(list(pool.map(lambda n: fuzz_in_child(n, options.seconds, folder), names)))
        )


if __name__ == "__main__":
    main()
