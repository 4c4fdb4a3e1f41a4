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

from gridmimic.common.errors import InputError

if TYPE_CHECKING:
    from gridmimic.expert.expert import SolverSettings
    from gridmimic.plant.parameters import Microgrid
    from gridmimic.plant.problem_file import Line
    from gridmimic.plant.signals import Action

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
    parser.add_argument(
        "--no-hand-over",
        action="store_false",
        default=None,
        dest="hand_over",
        help="keep the structured solver's plan even if it is not proven, and never ask HiGHS",
    )
    return parser


def main(argv: list[str]) -> None:
    arguments = _parser().parse_args(argv)
    names = ("solver", "gap", "time_limit_seconds", "hand_over")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.policy and options:
        raise InputError("--policy runs no solver, so it takes none of a solver's flags")

    from gridmimic.plant.problem_file import read_lines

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
            microgrid = line.microgrid()
            needs_safety = not microgrid.is_protected or "safety" in line.values
            safety, observation = line.safety() if needs_safety else None, line.observation()
            prices = (*observation.buy_price, *observation.sell_price)
            microgrid = microgrid.with_unserved_penalty(max(map(abs, prices)))
            key = (microgrid, safety, len(observation.load_kw))
            if key not in experts:
                experts[key] = Expert(*key, settings)
            experts[key].check(observation)
        jobs.append((line.name, experts[key], observation))

    # The solver's way, and so the kernels that it needs, depends on the plant and the generators.
    kinds = {(m.plant, m.n_generators > 0, m.charges): each for (m, _, _), each in experts.items()}
    for expert in kinds.values():
        expert.warm_up()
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
            answer |= {
                "cost": solution.cost,
                **_fields(expert.first_action(observation, solution), expert.microgrid),
            }
            if expert.microgrid.is_protected:
                answer["spilled_kw"] = solution.plan.spilled_kw[0]
                answer["unserved_kw"] = solution.plan.unserved_kw[0]
            if solution.status != "optimal":
                answer["gap"] = solution.gap if math.isfinite(solution.gap) else None
            if solution.reason:
                answer["reason"] = solution.reason
        yield answer | {"seconds": seconds}
    tally = ", ".join(f"{count} by {path}" for path, count in paths.most_common())
    print(f"Problems ended: {tally}.", file=sys.stderr)


def _policy_answers(lines: list["Line"], folder: Path) -> list[Answer]:
    from gridmimic.control.storage import load_policy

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
        fields = _fields(action, policy.microgrid)
        answers.append({"name": line.name, "status": "ok", **fields, "seconds": seconds})
    if foreign:
        print(
            f"Warning: {len(foreign)} lines, from {foreign[0].place} on, give another microgrid or "
            "safe set than the policy's. Its actions keep the limits that it was trained for.",
            file=sys.stderr,
        )
    return answers


def _fields(action: "Action", microgrid: "Microgrid") -> Answer:
    limit = {"renewable_limit_kw": action.renewable_limit_kw} if microgrid.is_protected else {}
    return action._asdict() | {"generator_kw": action.generator_kw.tolist()} | limit
