"""HiGHS and Gurobi under several settings, and a race that finds the fastest on some problems."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from unittest import mock

import gurobipy
import highspy
import numpy as np
from closed_loop import Problems

from gridmimic.common.errors import InputError
from gridmimic.expert.expert import SolverSettings
from gridmimic.expert.general import gurobi, highs
from gridmimic.expert.solution import Solution

TIME_LIMIT_SECONDS = 2.0  # a peer that runs into it is charged no more
_DROPPED_AT = 1.5  # times the leader's time so far, after a sixth of the race

_LEAN = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
} | {"mip_allow_restart": False}


def _highs(n_nodes: int, options: dict) -> tuple[str, Callable]:
    return "highs", lambda: mock.patch.multiple(highs, MOST_NODES=n_nodes, MIP_OPTIONS=options)


def _gurobi(**settings: float) -> tuple[str, Callable]:
    return "gurobi", lambda: mock.patch.dict(gurobi.SETTINGS, settings)


PEERS = {
    "Gurobi, bare": _gurobi(),
    "HiGHS, warm search": _highs(200, _LEAN),
    "Gurobi, cuts": _gurobi(Cuts=-1, Presolve=-1),
    "Gurobi, defaults": _gurobi(Cuts=-1, Presolve=-1, Heuristics=0.05),
    "HiGHS, short search": _highs(1, _LEAN),
    "HiGHS, long search": _highs(5000, _LEAN),
    "HiGHS, defaults": _highs(1, {}),
}


@dataclass(frozen=True)
class Lap:
    """A peer's run. `inside_seconds` leaves out our Python around the peer's own solve call."""

    name: str
    seconds: np.ndarray  # [stretch, problem]
    inside_seconds: np.ndarray
    solutions: list[Solution]


def race(problems: Problems, stretches: np.ndarray, clock: Callable[[], float]) -> tuple[Lap, Lap]:
    """The fastest peer from Python, and the fastest inside its own solve calls.

    A stretch's first problem only warms the peer, and is not counted.
    """
    laps: list[Lap] = []
    for name, (solver, settings) in PEERS.items():
        with settings(), contextlib.suppress(InputError):  # beyond Gurobi's licence
            if lap := _challenge(name, solver, problems, stretches, clock, laps):
                laps.append(lap)
    return _leaders(laps)


def _leaders(laps: list[Lap]) -> tuple[Lap, Lap]:
    return (
        min(laps, key=lambda lap: lap.seconds.sum()),
        min(laps, key=lambda lap: lap.inside_seconds.sum()),
    )


def _challenge(
    name: str,
    solver: str,
    problems: Problems,
    stretches: np.ndarray,
    clock: Callable[[], float],
    laps: list[Lap],
) -> Lap | None:
    """The peer's run, unless the earlier `laps` beat it by both measures."""
    expert = problems.expert(SolverSettings(solver, time_limit_seconds=TIME_LIMIT_SECONDS))
    (seconds, inside_seconds), solutions = np.zeros((2, *stretches[:, 1:].shape)), []
    leaders = _leaders(laps) if laps else None
    with _inside_clock(clock) as inside:
        for row, (first, *rest) in enumerate(stretches):
            if expert.solve(problems.observations[first]).path == "highs" and solver == "gurobi":
                return None  # the licence does not reach this problem
            for column, index in enumerate(rest):
                inside.clear()
                started = clock()
                solutions.append(expert.solve(problems.observations[index]))
                seconds[row, column] = clock() - started
                inside_seconds[row, column] = sum(inside)
                if (
                    leaders
                    and _is_beaten(seconds, leaders[0].seconds, row)
                    and _is_beaten(inside_seconds, leaders[1].inside_seconds, row)
                ):
                    return None
    return Lap(name, seconds, inside_seconds, solutions)


def _is_beaten(seconds: np.ndarray, leaders: np.ndarray, row: int) -> bool:
    so_far = leaders[: max(row + 1, len(leaders) // 6)].sum()
    return seconds.sum() > min(_DROPPED_AT * so_far, leaders.sum())


@contextlib.contextmanager
def _inside_clock(clock: Callable[[], float] = time.perf_counter) -> Iterator[list[float]]:
    spans: list[float] = []

    def clocked(kind: type, method: str) -> type:
        def call(self):
            started = clock()
            result = getattr(kind, method)(self)
            spans.append(clock() - started)
            return result

        return type(kind.__name__, (kind,), {method: call})

    with (
        mock.patch.object(highspy, "Highs", clocked(highspy.Highs, "run")),
        mock.patch.object(gurobipy, "Model", clocked(gurobipy.Model, "optimize")),
    ):
        yield spans
