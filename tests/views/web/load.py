"""Measures the dashboard on a large book: `python -m tests.views.web.load [HEDGES]`. Linux only.

A publisher sends every hedge's estimate once a second, and Chromium scrolls through the book.
"""

import os
import random
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from tests.views.samples import estimate
from tests.views.web.conftest import QUIET
from tests.views.web.stand_in import StandIn

SECONDS = 20
SCROLL = """async (seconds) => {
    const frames = [];
    let blank = 0;
    performance.clearResourceTimings();
    for (let last = performance.now(), end = last + 1000 * seconds; last < end; ) {
        grid.scrollTop += 36;
        await new Promise(requestAnimationFrame);
        const now = performance.now();
        frames.push(now - last);
        last = now;
        blank += !document.getElementById(`row-${Math.floor(grid.scrollTop / 36) + 10}`);
    }
    const answers = performance.getEntriesByType("resource").map((entry) => entry.duration);
    return [frames, blank, answers, rows.children.length];
}"""
CHANGE = """async (change) => {
    const before = rows.textContent, started = performance.now();
    if (change.sort) head.querySelector(`[data-sort=${change.sort}]`).click();
    else Object.assign(filter, { value: change.filter }).dispatchEvent(new Event("input"));
    const answered = () => performance.getEntriesByType("resource").at(-1).startTime >= started;
    while (!answered() || rows.textContent === before) await new Promise(requestAnimationFrame);
    return performance.now() - started;
}"""


def churn(service, names, stop):
    shuffle = random.Random(0)
    versions = [[estimate(name, r2=shuffle.random()) for name in names] for _ in range(3)]
    while not stop.wait(1):
        versions.append(versions.pop(0))
        service.send(*versions[0])


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def spread(milliseconds):
    return "median {:.0f} ms, 95th percentile {:.0f} ms".format(
        *np.percentile(milliseconds, [50, 95])
    )


def measure(url, pid):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(url)
        page.wait_for_selector("#rows .row")
        before = cpu_seconds(pid)
        page.wait_for_timeout(1000 * SECONDS)
        print(f"dashboard, page at rest: {(cpu_seconds(pid) - before) / SECONDS:.0%} of a core")
        frames, blank, answers, rows = page.evaluate(SCROLL, SECONDS)
        print(f"frames, scrolling a row each: {spread(frames)}; {blank} of {len(frames)} blank")
        print(f"answers: {spread(answers)}; {rows} rows in the page")
        page.evaluate("performance.setResourceTimingBufferSize(1e5)")
        # The other keys all give one order here, and a change is timed until the rows differ.
        changes = [{"sort": each} for key in ("r2", "money", "worst") for each in ("name", key)]
        changes += [{"filter": text} for text in ("H1", "H23", "")]
        waits = [page.evaluate(CHANGE, change) for change in changes * 3]
        print(f"sorting and filtering: {spread(waits)}")
        started = time.monotonic()
        page.evaluate("location.hash = 'hedge=H0'")
        page.wait_for_selector("[data-drawn]")
        print(f"first hedge opened and drawn: {time.monotonic() - started:.1f} s")
    resident = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    print(f"dashboard memory: {resident / 1e6:.0f} MB")


def main(hedges=5000):
    names, stop = [f"H{number}" for number in range(hedges)], threading.Event()
    with StandIn(map(estimate, names)) as service:
        threading.Thread(target=churn, args=(service, names, stop), daemon=True).start()
        arguments = ["dashboard", service.address, "--bind=0", "--exit-with-stdin"]
        with subprocess.Popen(
            [sys.executable, "-m", "streamanova", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as child:
            measure(child.stdout.readline().strip(), child.pid)
        stop.set()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
