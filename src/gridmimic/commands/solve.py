"""`gridmimic solve`: one action for each problem in a file of JSON lines."""

import argparse
import json
import math
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridmimic.errors import InputError

if TYPE_CHECKING:
    from gridmimic.expert.expert import SolverSettings
    from gridmimic.microgrid.problem_file import Line
    from gridmimic.microgrid.signals import Action

Answer = dict[str, Any]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridmimic solve",
        description="Read one problem a line (name, microgrid, safety, observation), and print "
        "one JSON line for each, with its first action.",
    )
    parser.add_argument("file", metavar="FILE", help="JSON lines; - for standard input")
    parser.add_argument(
        "--policy",
        type=Path,
        metavar="FOLDER",
        help="let this trained controller answer; a line then needs only its observation",
    )
    parser.add_argument(
        "--solver", metavar="NAME", help="structured (the default), highs, scip or gurobi"
    )
    parser.add_argument("--gap", type=float, help="the relative gap to prove (default: 1e-4)")
    parser.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        dest="time_limit_seconds",
        help="for each problem (default: 60); a plan not proven by then comes with its gap",
    )
    return parser


def main(argv: list[str]) -> None:
    arguments = _parser().parse_args(argv)
    names = ("solver", "gap", "time_limit_seconds")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.policy and options:
        raise InputError("--policy runs no solver, so it takes no --solver, --gap or --time-limit")

    from gridmimic.microgrid.problem_file import read_lines

    answers: Iterable[Answer]
    if arguments.policy:
        answers = _policy_answers(read_lines(arguments.file), arguments.policy)
    else:
        from gridmimic.expert.expert import SolverSettings

        settings = SolverSettings(**options)
        answers = _expert_answers(read_lines(arguments.file), settings)
    for answer in answers:
        print(json.dumps(answer, allow_nan=False), flush=True)


def _expert_answers(lines: list["Line"], settings: "SolverSettings") -> Iterator[Answer]:
    from gridmimic.expert.expert import Expert

    # Every line is checked before the first is solved.
    experts: dict[Any, Expert] = {}
    jobs = []
    for line in lines:
        with line.blamed():
            microgrid, safety, observation = line.microgrid(), line.safety(), line.observation()
            key = (microgrid, safety, len(observation.load_kw))
            if key not in experts:
                experts[key] = Expert(*key, settings)
            experts[key].check(observation)
        jobs.append((line.name, experts[key], observation))

    jobs[0][1].warm_up()
    paths: Counter[str] = Counter()
    for name, expert, observation in jobs:
        started = time.perf_counter()
        solution = expert.solve(observation)
        seconds = time.perf_counter() - started
        paths[solution.path] += 1
        answer: Answer = {"name": name, "status": solution.status}
        if solution.plan is None:
            answer |= {"reason": solution.reason}
        else:
            answer |= {"cost": solution.cost, **_fields(solution.action)}
            if solution.status == "time_limit":
                answer["gap"] = solution.gap if math.isfinite(solution.gap) else None
        yield answer | {"seconds": seconds}
    tally = ", ".join(f"{count} by {path}" for path, count in paths.most_common())
    print(f"Problems ended: {tally}.", file=sys.stderr)


def _policy_answers(lines: list["Line"], folder: Path) -> list[Answer]:
    from gridmimic.policy.storage import load_policy

    policy = load_policy(folder)
    answers: list[Answer] = []
    foreign = []
    for line in lines:
        with line.blamed():
            observation = line.observation()
            if not answers:
                policy.act(observation)  # loads the compiled code
            started = time.perf_counter()
            action = policy.act(observation)
            seconds = time.perf_counter() - started
            if not line.fits(policy.microgrid, policy.safety):
                foreign.append(line)
        answers.append({"name": line.name, "status": "ok", **_fields(action), "seconds": seconds})
    if foreign:
        print(
            f"Warning: {len(foreign)} lines, from {foreign[0].place} on, give another microgrid or "
            "safe set than the policy's. Its actions keep the limits that it was trained for.",
            file=sys.stderr,
        )
    return answers


def _fields(action: "Action") -> Answer:
    return action._asdict() | {"generator_kw": action.generator_kw.tolist()}
