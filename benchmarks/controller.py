"""Trained controllers against Gurobi, on the same nominal problems, in one process.

    python benchmarks/controller.py FOLDER... [--profile PROFILE.csv] [--days 12]

Each folder is a policy's, or its run's, for the default microgrid and the block tariff. A time is
one call from Python: from the observation to the safe action, or to Gurobi's solution.
"""

import argparse
from pathlib import Path

import numpy as np
from closed_loop import closed_loop_problems, stretches, timed

from gridmimic import load_policy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--days", type=int, default=12)
    arguments = parser.parse_args()

    problems = closed_loop_problems(arguments.profile, arguments.days)
    indices = stretches(problems, 96, 13)
    observations = [problems.observations[index] for index in indices.flat]

    def warm_seconds(function):
        return timed(function, observations)[0].reshape(indices.shape)[:, 1:]

    rows = {"Gurobi": warm_seconds(problems.expert("gurobi").solve)}
    for folder in arguments.folders:
        policy = load_policy(folder)
        policy.act(observations[0])
        rows[f"{folder} ({policy.n_weights} weights)"] = warm_seconds(policy.act)

    print("| Controller | Mean, µs | 99%, µs | Most, µs | Times faster than Gurobi |")
    for name, seconds in rows.items():
        micro = 1e6 * np.array([seconds.mean(), np.quantile(seconds, 0.99), seconds.max()])
        ratio = rows["Gurobi"].mean() / seconds.mean()
        print(f"| {name} | {' | '.join(f'{value:.1f}' for value in micro)} | {ratio:.0f} |")


if __name__ == "__main__":
    main()
