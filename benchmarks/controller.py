"""Trained controllers, in Python and in C, against Gurobi on the same nominal problems.

    python benchmarks/controller.py FOLDER... [--profile PROFILE.csv] [--days 12] [--csv FILE]

Each folder is a policy's, or its run's, for the default microgrid and the block tariff. A time is
one call, from the observation to the safe action, or to Gurobi's solution. C is timed from C, built
with its Makefile's flags, both for any processor and for this one.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from closed_loop import closed_loop_problems, stretches, timed

from gridmimic import load_policy
from gridmimic.common.files import write_csv
from gridmimic.deployment.c_export.export import export_c

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from c_builds import are_near, as_records, as_row, library_sources, run

BUILDS = {"C": [], "C, -march=native": ["-march=native"]}
N_PASSES = 25  # each in a new process: one pass is so short that a single interrupt would show


def seconds_in_c(policy, observations, tuning):
    """By pass and observation. The actions must be Python's."""
    records = as_records(observations, policy).tobytes()
    with tempfile.TemporaryDirectory() as folder:
        export, program = Path(folder) / "c", Path(folder) / "timed"
        export_c(policy.folder, export)
        flags = re.findall("^CFLAGS = (.*)", (export / "Makefile").read_text(), re.M)[0].split()
        sources = [Path(__file__).with_suffix(".c"), *library_sources(export)]
        run("cc", *flags, *tuning, "-I", export, *sources, "-lm", "-o", program)
        passes = [run(program, len(observations), input=records) for _ in range(N_PASSES)]
    rows = np.frombuffer(b"".join(passes)).reshape(N_PASSES, len(observations), -1)
    assert are_near(rows[0, :, 1:], [as_row(policy.act(each)) for each in observations], 0.01).all()
    return 1e-9 * rows[:, :, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()

    problems = closed_loop_problems(arguments.profile, arguments.days)
    indices = stretches(problems, 96, 13)
    observations = [problems.observations[index] for index in indices.flat]

    def warm(seconds):
        return seconds.reshape(-1, indices.shape[1])[:, 1:]

    gurobi = warm(timed(problems.expert("gurobi").solve, observations)[0])
    times = [("Gurobi", "Python", None, gurobi)]
    for folder in arguments.folders:
        policy, name = load_policy(folder), folder.resolve().name
        policy.act(observations[0])
        times.append((name, "Python", policy.n_weights, warm(timed(policy.act, observations)[0])))
        for build, tuning in BUILDS.items():
            seconds = warm(seconds_in_c(policy, observations, tuning))
            times.append((name, build, policy.n_weights, seconds))

    table = pl.DataFrame(
        {
            "controller": name,
            "build": build,
            "weights": n_weights,
            "mean_us": round(1e6 * seconds.mean(), 3),
            "p99_us": round(1e6 * np.quantile(seconds, 0.99), 3),
            "most_us": round(1e6 * seconds.max(), 3),
            "times_faster": round(gurobi.mean() / seconds.mean()),
        }
        for name, build, n_weights, seconds in times
    )
    print("| Controller | Build | Weights | Mean, µs | 99%, µs | Most, µs | Times faster |")
    for row in table.iter_rows():
        print(f"| {' | '.join('' if cell is None else str(cell) for cell in row)} |")
    if arguments.csv:
        write_csv(table, arguments.csv)


if __name__ == "__main__":
    main()
