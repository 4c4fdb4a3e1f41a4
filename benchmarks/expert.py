"""The structured solver against the fastest general one, on closed-loop problems, one thread each.

    python benchmarks/expert.py families [--profile PROFILE.csv] [--sites FOLDER...] [--csv FILE]
    python benchmarks/expert.py sizes [--profile PROFILE.csv] [--plot solver.png]
    python benchmarks/expert.py site [--profile PROFILE.csv] --set microgrid=SITE.yaml ...

Without a profile it uses the synthetic year. A site's folder is as for a fleet. Times run from
the observation to the solution, called from Python, at a gap of 1e-4, without compilation. A peer
gets stretches of consecutive problems, so that its warm start helps; ours is timed on the same.
The `loop` columns time ours inside the compiled rollout, always by the wall clock, and the peer
inside its own solve calls.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl
from closed_loop import Problems, closed_loop_problems, rollout_seconds, timed
from families import families
from matplotlib.figure import Figure
from peers import Lap, race

from gridmimic.expert.expert import APPROXIMATE, SolverSettings
from gridmimic.expert.solution import Solution

HORIZONS, GENERATORS = (12, 24, 36, 48), (1, 2, 3, 4, 5)
STRETCH = 5  # problems, of which the first only warms a solver


def compare(problems: Problems, n_stretches: int, clock: Callable[[], float]) -> dict:
    stretches = stretches_with_plans(problems, n_stretches)
    expert, seconds, own = problems.expert("structured"), [], []
    for first, *rest in stretches:
        expert.solve(problems.observations[first])
        for index in rest:
            started = clock()
            own.append(expert.solve(problems.observations[index]))
            seconds.append(clock() - started)
    in_loop = rollout_seconds(problems)
    peer, inside_peer = race(problems, stretches, clock)
    return {
        "problems": len(own),
        "mean_ms": 1e3 * np.mean(seconds),
        "p99_ms": 1e3 * np.quantile(seconds, 0.99),
        "proven": np.mean([is_proven(solution) for solution in own]),
        "handed_over": np.mean([solution.path == "highs" for solution in own]),
        "peer": peer.name,
        "peer_mean_ms": 1e3 * peer.seconds.mean(),
        "peer_p99_ms": 1e3 * np.quantile(peer.seconds, 0.99),
        "peer_proven": np.mean([is_proven(solution) for solution in peer.solutions]),
        "ratio": peer.seconds.sum() / sum(seconds),
        "ratio_inside": peer.inside_seconds.sum() / sum(seconds),
        "cost_difference": max(map(cost_difference, own, peer.solutions)),
    } | loop_columns(
        None if in_loop is None else in_loop[stretches[:, 1:].ravel()], seconds, inside_peer
    )


def loop_columns(in_loop: np.ndarray | None, from_python: list[float], peer: Lap) -> dict:
    """Each side in its fastest loop. A problem that the rollout missed costs its Python time."""
    row = {"loop_peer": peer.name, "loop_peer_mean_ms": 1e3 * peer.inside_seconds.mean()}
    if in_loop is None:
        return row | dict.fromkeys(("in_loop", "loop_mean_ms", "ratio_loop"))
    seconds = np.where(np.isnan(in_loop), from_python, in_loop)
    return row | {
        "in_loop": np.isfinite(in_loop).mean(),
        "loop_mean_ms": 1e3 * seconds.mean(),
        "ratio_loop": peer.inside_seconds.sum() / seconds.sum(),
    }


def stretches_with_plans(problems: Problems, n_stretches: int) -> np.ndarray:
    """Spread over the days and the times of day, and so is any first part of them.

    A problem without a plan is left out: its time goes to the wording of the reason.
    """
    expert, found = problems.expert(SolverSettings(hand_over=False)), []
    for share in (np.arange(1, 20 * n_stretches) * 0.618034) % 1:
        stretch = int(share * (len(problems.observations) - STRETCH)) + np.arange(STRETCH)
        if all(expert.solve(problems.observations[i]).plan is not None for i in stretch):
            found.append(stretch)
        if len(found) == n_stretches:
            break
    return np.array(found)


def is_proven(solution: Solution) -> bool:
    """A fee on a mean of days is planned by a stand-in, and a proof is then for that."""
    return solution.status == "optimal" or solution.reason.endswith(APPROXIMATE)


def cost_difference(own: Solution, peers: Solution) -> float:
    """As a share of the cost. Neither solver's plan may beat what the other has proven."""
    size = max(abs(own.cost), 0.1)
    for proof, other in ((own, peers), (peers, own)):
        if is_proven(proof) and other.cost < proof.cost - 1.1e-4 * size:
            raise AssertionError(f"{proof.path} proved {proof.cost}; {other.path} has {other.cost}")
    return abs(own.cost - peers.cost) / size if is_proven(own) and is_proven(peers) else 0.0


def show(rows: list[dict], csv: Path | None) -> None:
    table = pl.DataFrame(rows).with_columns(pl.selectors.float().round_sig_figs(3))
    if csv:
        table.write_csv(csv)
    with pl.Config(
        tbl_rows=-1, tbl_cols=-1, tbl_width_chars=350, fmt_str_lengths=40, tbl_formatting="MARKDOWN"
    ):
        print(table)


def by_family(arguments: argparse.Namespace, clock: Callable[[], float]) -> list[dict]:
    rows = []
    for family in families(arguments.sites):
        if arguments.only in (name := f"{family.name} ({family.plant})"):
            problems = family.problems(arguments.profile, arguments.days)
            row = compare(problems, family.n_stretches, clock)
            rows.append({"family": family.name, "plant": family.plant} | row)
            print(f"{name}: {row['ratio']:.3g} times as fast as {row['peer']}", flush=True)
    return rows


def by_size(arguments: argparse.Namespace, clock: Callable[[], float]) -> list[dict]:
    rows = []
    for n_generators in GENERATORS:
        for horizon in HORIZONS:
            size = f"microgrid.n_generators={n_generators}", f"expert.horizon={horizon}"
            row = compare(closed_loop_problems(arguments.profile, arguments.days, *size), 24, clock)
            rows.append({"generators": n_generators, "steps": horizon} | row)
    if arguments.plot:
        means = np.array([[row[key] for row in rows] for key in ("mean_ms", "peer_mean_ms")])
        draw(means.reshape(2, len(GENERATORS), -1)).savefig(arguments.plot, dpi=110)
    return rows


def own_site(arguments: argparse.Namespace, clock: Callable[[], float]) -> list[dict]:
    """A backtest's problems: some to a proof, and all as `experiment=site` solves them."""
    problems = closed_loop_problems(arguments.profile, 0, "experiment=site", *arguments.set)
    quick = problems.expert(SolverSettings(gap=1e-3, time_limit_seconds=None, hand_over=False))
    seconds, _ = timed(quick.solve, problems.observations)
    return [compare(problems, 16, clock) | {"quick_mean_ms": 1e3 * seconds.mean()}]


def draw(means_ms: np.ndarray) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    panels = figure.subplots(1, len(HORIZONS), sharey=True)
    for column, (axes, horizon) in enumerate(zip(panels, HORIZONS, strict=True)):
        axes.plot(GENERATORS, means_ms[1, :, column], "s--", c="0.45", label="fastest peer")
        axes.plot(GENERATORS, means_ms[0, :, column], "o-", c="k", label="structured")
        axes.set(title=f"{horizon} steps", xlabel="Generators", xticks=GENERATORS, yscale="log")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Mean time of a solve (ms)")
    panels[0].legend(loc="upper left")
    return figure


def main() -> None:
    parts = {"families": by_family, "sizes": by_size, "site": own_site}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--csv", type=Path)
    parser.add_argument("--sites", type=Path, nargs="+", default=[], help="for families")
    parser.add_argument("--only", default="", metavar="TEXT", help="the families with this text")
    parser.add_argument("--plot", type=Path, help="for sizes")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="for site")
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is not idle")
    arguments = parser.parse_args()
    clock = time.thread_time if arguments.cpu_time else time.perf_counter
    if not (rows := parts[arguments.part](arguments, clock)):
        parser.error(f"no family has {arguments.only!r} in its name")
    show(rows, arguments.csv)


if __name__ == "__main__":
    main()
