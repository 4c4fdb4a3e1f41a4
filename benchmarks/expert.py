"""The structured solver against general ones, on the same closed-loop problems, one thread each.

    python benchmarks/expert.py nominal [--profile PROFILE.csv] [--days 12]
    python benchmarks/expert.py sizes [--profile PROFILE.csv] [--days 4] [--plot solver.png]
    python benchmarks/expert.py site [--profile PROFILE.csv] --set microgrid=SITE.yaml ...

Without a profile it uses the synthetic year. Times run from the observation to the solution,
called from Python, with compilation and model building left out. A peer gets stretches of
consecutive problems, so that its warm start helps; its ratio is taken on those problems alone.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from closed_loop import Problems, closed_loop_problems, stretches, timed
from matplotlib.figure import Figure

from gridmimic.errors import InputError
from gridmimic.expert.expert import SolverSettings

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from big_m import solve_big_m

HORIZONS, GENERATORS = (12, 24, 36, 48), (1, 2, 3, 4, 5)


def time_structured(problems: Problems) -> tuple[np.ndarray, np.ndarray, dict]:
    expert = problems.expert("structured")
    seconds, solutions = timed(expert.solve, problems.observations)
    assert all(solution.status == "optimal" for solution in solutions)
    return seconds, np.array([solution.cost for solution in solutions]), dict(expert.paths)


def time_peer(
    problems: Problems, solver: str, indices: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds, and the problems that they are for. A stretch's first only warms the solver."""
    expert = None if solver == "big-M" else problems.expert(solver)

    def cost(observation):
        if expert is None:
            return solve_big_m(problems.microgrid, problems.safety, observation, gap=1e-4)[1]
        return expert.solve(observation).cost

    seconds, found = timed(cost, [problems.observations[i] for i in indices.flat])
    np.testing.assert_allclose(found, costs[indices.ravel()], rtol=2e-4, atol=0.01)
    return seconds.reshape(indices.shape)[:, 1:].ravel(), indices[:, 1:].ravel()


def milliseconds(seconds: np.ndarray) -> str:
    values = (seconds.mean(), np.quantile(seconds, 0.99), seconds.max())
    return " | ".join(f"{1e3 * value:.3g}" for value in values)


def compile_seconds() -> tuple[float, float]:
    """A first solve in a new process: with an empty cache, then with a full one."""
    problems = Path(__file__).resolve().parents[1] / "tests" / "expert" / "problems.jsonl"
    line, seconds = problems.read_bytes().splitlines()[0], []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = time.perf_counter()
            command = [sys.executable, "-m", "gridmimic", "solve", "-"]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(command, input=line, env=environment, capture_output=True, check=True)
            seconds.append(time.perf_counter() - started)
    return seconds[0], seconds[1]


def nominal(profile: Path | None, n_days: int) -> None:
    print("| Tariff | Solver | Problems | Mean, ms | 99%, ms | Most, ms | Times slower |")
    for tariff in ("blocks", "spot"):
        problems = closed_loop_problems(profile, n_days, f"tariff={tariff}")
        own, costs, paths = time_structured(problems)
        print(f"| {tariff} | structured | {len(own)} | {milliseconds(own)} | | {paths}")
        peers = {"highs": (96, 13), "gurobi": (96, 13), "scip": (24, 3)}
        for solver, shape in (peers | ({"big-M": (24, 2)} if tariff == "blocks" else {})).items():
            seconds, used = time_peer(problems, solver, stretches(problems, *shape), costs)
            ratio = seconds.mean() / own[used].mean()
            row = f"| {tariff} | {solver} | {len(used)} | {milliseconds(seconds)} | {ratio:.0f} |"
            print(row, flush=True)
    print("Start-up: {:.1f} s when it compiles, then {:.1f} s.".format(*compile_seconds()))


def sizes(profile: Path | None, n_days: int, plot: Path | None) -> None:
    print(
        "| Generators | Steps | Mean, ms | 99% | Most | Peer | Mean | 99% | Most | Times slower |"
    )
    means = np.empty((2, len(GENERATORS), len(HORIZONS)))
    for row, n_generators in enumerate(GENERATORS):
        for column, horizon in enumerate(HORIZONS):
            size = f"microgrid.n_generators={n_generators}", f"expert.horizon={horizon}"
            problems = closed_loop_problems(profile, n_days, *size)
            own, costs, _ = time_structured(problems)
            # A few problems pick the fastest peer, which then runs on many more.
            heats = {}
            for solver in ("highs", "gurobi", "scip"):
                try:
                    heat, _ = time_peer(problems, solver, stretches(problems, 2, 2), costs)
                except InputError:  # beyond Gurobi's licence
                    continue
                heats[solver] = heat.mean()
            peer = min(heats, key=heats.get)
            seconds, used = time_peer(problems, peer, stretches(problems, 16, 9), costs)
            means[:, row, column] = own[used].mean(), seconds.mean()
            print(
                f"| {n_generators} | {horizon} | {milliseconds(own[used])} | {peer} | "
                f"{milliseconds(seconds)} | {seconds.mean() / own[used].mean():.0f} |",
                flush=True,
            )
    if plot:
        draw(means).savefig(plot, dpi=110)


def site(profile: Path | None, overrides: list[str]) -> None:
    """A backtest's problems: all as `experiment=site` solves them, and some to a proof."""
    problems = closed_loop_problems(profile, 0, "experiment=site", *overrides)
    quick = problems.expert(SolverSettings(gap=1e-3, time_limit_seconds=None, hand_over=False))
    seconds, solutions = timed(quick.solve, problems.observations)
    print("| Solver | Problems | Mean, ms | 99%, ms | Most, ms | Quick plans are dearer by |")
    print(f"| quick | {len(seconds)} | {milliseconds(seconds)} | | {dict(quick.paths)}")
    sample = stretches(problems, 16, 4).ravel()
    quick_costs = np.array([solutions[i].cost for i in sample])
    for solver in ("structured", "highs"):
        seconds, best = timed(
            problems.expert(solver).solve, [problems.observations[i] for i in sample]
        )
        costs = np.array([solution.cost for solution in best])
        excess = (quick_costs - costs).sum() / np.abs(costs).sum()
        print(f"| {solver} | {len(sample)} | {milliseconds(seconds)} | {excess:.3%} |", flush=True)


def draw(means: np.ndarray) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    panels = figure.subplots(1, len(HORIZONS), sharey=True)
    for column, (axes, horizon) in enumerate(zip(panels, HORIZONS, strict=True)):
        axes.plot(GENERATORS, 1e3 * means[1, :, column], "s--", c="0.45", label="fastest peer")
        axes.plot(GENERATORS, 1e3 * means[0, :, column], "o-", c="k", label="structured")
        axes.set(title=f"{horizon} steps", xlabel="Generators", xticks=GENERATORS, yscale="log")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Mean time of a solve (ms)")
    panels[0].legend(loc="upper left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=("nominal", "sizes", "site"))
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="for site")
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--days", type=int)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    if arguments.part == "nominal":
        nominal(arguments.profile, arguments.days or 12)
    elif arguments.part == "site":
        site(arguments.profile, arguments.set)
    else:
        sizes(arguments.profile, arguments.days or 4, arguments.plot)


if __name__ == "__main__":
    main()
