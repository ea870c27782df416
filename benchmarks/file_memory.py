"""Peak memory of `streamanova analyze` on a time-ordered CSV file, and on one ten times as long.

    python benchmarks/file_memory.py [--rows 5000000]

The larger file takes about 40 bytes a row in the temporary folder. Exits with 1 if it needs more
than 1.3 times the memory of the smaller.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_GROWTH = 1.3
TICKS_A_SECOND = 50
ROWS_AT_ONCE = 500_000


def write_ticks(path: Path, rows: int) -> None:
    """Two correlated random walks that tick at random times."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    random = np.random.default_rng(0)
    micros, levels = 1_767_623_400 * 10**6, np.zeros(2)
    with path.open("wb") as file:
        file.write(b"time,symbol,price\n")
        for start in range(0, rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, rows - start)
            times = micros + np.cumsum(random.integers(1, 2 * 10**6 // TICKS_A_SECOND, count))
            walks = levels + np.cumsum(random.normal(0, 1e-5, (count, 2)), axis=0)
            micros, levels = times[-1], walks[-1]
            is_target = random.random(count) < 0.5
            columns = {
                "time": pa.array(times, pa.timestamp("us")),
                "symbol": np.where(is_target, "AAA", "ETF"),
                "price": np.round(100 * np.exp(walks[:, 0] + 0.3 * is_target * walks[:, 1]), 4),
            }
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def analyze(path: Path, rows: int) -> tuple[float, float]:
    """Peak resident megabytes and seconds of one run on a new file."""
    # A child's peak starts at its parent's, so the parent stays small.
    writer = multiprocessing.Process(target=write_ticks, args=(path, rows))
    writer.start()
    writer.join()
    command = [sys.executable, "-m", "streamanova", "analyze", str(path), "--hedge", "AAA:ETF"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if writer.exitcode or status:
        sys.exit(f"the run on {rows:,} rows failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description="Peak memory of analyze against a file's length.")
    parser.add_argument("--rows", type=int, default=5_000_000, help="of the smaller file")
    rows = parser.parse_args().rows
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.csv")
        analyze(path, 10_000)  # compiles the kernels, which takes memory of its own
        print("| Rows | Peak memory | Time |\n|--:|--:|--:|")
        for count in rows, 10 * rows:
            peak, seconds = analyze(path, count)
            peaks.append(peak)
            print(f"| {count:,} | {peak:.0f} MB | {seconds:.1f} s |", flush=True)
    growth = peaks[1] / peaks[0]
    print(f"\nTen times the rows take {growth:.2f} times the memory (at most {MOST_GROWTH}).")
    sys.exit(growth > MOST_GROWTH)


if __name__ == "__main__":
    main()
