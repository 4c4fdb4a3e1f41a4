"""The time to an answer of `gridmimic control`, and its memory over a long stream.

    python benchmarks/control.py FOLDER [--lines 1000000] [--state FILE] [--csv FILE]

The readings are made up, and every hundredth is unusable. A time runs from writing a line into the
pipe to reading its answer.
"""

import argparse
import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil

import gridmimic
from gridmimic.common.files import write_csv


def readings(microgrid, n_lines):
    """Yields each line, and is sent the generators' powers in its answer."""
    random = np.random.default_rng(0)
    battery, n_prices = microgrid.battery, round(24 / microgrid.step_hours)
    size_kw = microgrid.grid.max_power_kw or battery.max_kwh / 4
    start, generator_kw = datetime(2025, 1, 1, tzinfo=UTC), [0.0] * microgrid.n_generators
    prices = random.uniform(0.1, 0.4, 2 * n_prices).round(4).tolist()
    for step in range(n_lines):
        load_kw, renewable_kw, grid_kw = random.uniform(0, size_kw, 3).tolist()
        measured = {"load_kw": load_kw, "renewable_kw": renewable_kw}
        buy_price = prices[step % n_prices :][:n_prices]
        reading = {
            "time": (start + step * timedelta(hours=microgrid.step_hours)).isoformat(),
            "last": measured | {"grid_kw": grid_kw},
            "present": measured,
            "soc_kwh": random.uniform(battery.min_kwh, battery.max_kwh)
            if step % 100 < 99
            else None,
            "generator_kw": generator_kw,
            "buy_price": buy_price,
            "sell_price": buy_price,
        }
        generator_kw = yield json.dumps(reading).encode() + b"\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--state", help="a new file")
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    command = [sys.executable, "-m", "gridmimic", "control", arguments.folder]
    command += ["--state", arguments.state] if arguments.state else []
    lines = readings(gridmimic.load_policy(arguments.folder).microgrid, arguments.lines)
    seconds, memory_mb, n_errors, generator_kw = np.empty(arguments.lines), [], 0, None
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        process = psutil.Process(child.pid)
        for step in range(arguments.lines):
            line = lines.send(generator_kw)
            started = time.perf_counter()
            child.stdin.write(line)
            child.stdin.flush()
            text = child.stdout.readline()
            seconds[step] = time.perf_counter() - started
            answer = json.loads(text)
            generator_kw, n_errors = answer["generator_kw"], n_errors + ("error" in answer)
            if step == 0:
                started_cpu = sum(process.cpu_times()[:2])
            if (step + 1) % max(arguments.lines // 10, 1) == 0:
                memory_mb.append(process.memory_info().rss / 1e6)
        cpu_seconds = sum(process.cpu_times()[:2]) - started_cpu
    median, high, most = np.percentile(1e6 * seconds[1:], [50, 99, 100])
    print(f"{arguments.lines} lines, {n_errors} answered with an error; start {seconds[0]:.1f} s")
    print(f"answer, µs: median {median:.0f}, 99% {high:.0f}, most {most:.0f}")
    print(f"the controller's CPU time a line, µs: {1e6 * cpu_seconds / arguments.lines:.0f}")
    print("memory after each tenth, MB:", *(f"{mb:.1f}" for mb in memory_mb))
    if arguments.csv:
        row = {"lines": arguments.lines, "median_us": median, "p99_us": high}
        row |= {"first_mb": memory_mb[0], "last_mb": memory_mb[-1]}
        table = pl.DataFrame([row]).with_columns(pl.selectors.float().round(1))
        write_csv(table, arguments.csv)


if __name__ == "__main__":
    main()
