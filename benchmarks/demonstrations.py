"""How demonstrations scale: with workers, and in memory with the number of scenarios.

    python benchmarks/demonstrations.py [--profile PROFILE.csv] [--scenarios 1008] [--factor 10]

Each build is a fresh process on an empty folder, with kernels compiled beforehand, so the times
include starting the workers. Without a profile it uses the synthetic year.
"""

import argparse
import hashlib
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gridmimic.common.parallel import map_scenarios
from gridmimic.data.scenarios import make_scenarios
from gridmimic.learning.demonstrations import build_demonstrations
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.stages import demonstration_task


def peak_megabytes(_: int = 0) -> float:
    time.sleep(0.2)  # so that every worker gets a turn
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def build(path: Path | None, n_scenarios: int, n_workers: int) -> dict:
    data = ["data=file", f"data.path={path}"] if path else []
    case = load_case(read_settings(compose([*data, "policy=paper"])))
    days = sorted(case.split.train + case.split.validation)
    charges_kwh = np.linspace(100, 900, math.ceil(n_scenarios / len(days)))
    scenarios = make_scenarios(case.profile, case.tariff, days, charges_kwh, n_scenarios)
    with tempfile.TemporaryDirectory() as root:
        started = time.perf_counter()
        dataset = build_demonstrations(Path(root), demonstration_task(case), scenarios, n_workers)
        seconds = time.perf_counter() - started
        worker_mb = max(map_scenarios(peak_megabytes, range(4 * n_workers), n_workers))
        parent_mb, rows = peak_megabytes(), hashlib.sha256()
        for shard in dataset.shards():
            rows.update(shard.hash_rows().to_numpy().tobytes())
    return {
        "scenarios": n_scenarios,
        "workers": n_workers,
        "seconds": round(seconds, 1),
        "worker_mb": round(worker_mb),
        "parent_mb": round(parent_mb),
        "rows_hash": rows.hexdigest()[:12],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--scenarios", type=int, default=1008)
    parser.add_argument("--factor", type=int, default=10, help="size of the large build")
    parser.add_argument("--build", type=int, nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.build:
        print(json.dumps(build(arguments.profile, *arguments.build)))
        return

    def measure(n_scenarios: int, n_workers: int) -> dict:
        command = [sys.executable, *sys.argv, "--build", str(n_scenarios), str(n_workers)]
        return json.loads(subprocess.check_output(command))

    measure(8, 1)
    results = []
    for factor, n_workers in ((1, 1), (1, 2), (arguments.factor, 2)):
        results.append(measure(factor * arguments.scenarios, n_workers))
        print(json.dumps(results[-1]), flush=True)
    one, two, large = results
    print(f"2 workers against 1: {one['seconds'] / two['seconds']:.2f} times as fast")
    print(f"same rows: {one['rows_hash'] == two['rows_hash']}")
    print(f"a worker's peak: {two['worker_mb']} MB, then {large['worker_mb']} MB")


if __name__ == "__main__":
    main()
