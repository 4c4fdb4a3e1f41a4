"""The controller under evaluation, the row `policy`: a saved policy, or a user's own object."""

import copy
import functools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.control.policy import Policy
from gridmimic.control.storage import load_policy
from gridmimic.evaluation.evaluation import ControllerFactory, Evaluation, EvaluationProblem
from gridmimic.plant.projection import Projector
from gridmimic.plant.signals import Action, Observation
from gridmimic.workflow.runs.case import Case


@dataclass(frozen=True)
class Candidate:
    """`make` gives the controller for one scenario.

    One that is not ours may not survive the journey to another process, and sees no warm-up steps.
    """

    name: str
    make: ControllerFactory
    folder: Path | None = None
    note: str = ""
    is_ours: bool = True
    holds_prices: bool = False

    def run(self, problem: EvaluationProblem) -> Evaluation:
        return self.confine(problem).run(self.make, self.name, warm_up=self.is_ours)

    def with_policy(self, policy: Policy) -> "Candidate":
        """Another policy for the same site, which is given the same prices."""
        return replace(self, make=lambda: _PricesHeld(policy) if self.holds_prices else policy)

    def confine(self, problem: EvaluationProblem) -> EvaluationProblem:
        is_plain = self.is_ours and not (self.folder and load_policy(self.folder).own_code)
        return problem if is_plain else replace(problem, n_workers=1)


def saved_policy(folder: Path | Candidate, name: str = "policy") -> Candidate:
    if isinstance(folder, Candidate):
        return folder
    return Candidate(name, functools.partial(load_policy, folder.absolute()), folder)


def with_enough_prices(candidate: Candidate, policy: Policy, case: Case) -> Candidate:
    """The policy may read prices further ahead than this tariff publishes them."""
    n_published = max(case.settings.forecast.horizon, case.tariff.published_steps)
    if n_published >= (n_needed := policy.layout.n_prices):
        return candidate
    make = candidate.make
    note = (
        f"The policy reads {n_needed} steps of prices, and {n_published} are published here, so "
        "it was given the last of them for the rest. `tariff.published_hours` publishes more."
    )
    return replace(
        candidate,
        holds_prices=True,
        make=lambda: _PricesHeld(make()),
        note=f"{candidate.note} {note}".strip(),
    )


def own_controller(controller: Any, n_generators: int, projector: Projector | None) -> Candidate:
    name = type(controller).__name__
    if isinstance(controller, type):
        raise InputError(f"{controller.__name__} is a class: pass one of its objects")
    if not callable(getattr(controller, "act", None)):
        raise InputError(
            f"a controller is a policy, its folder, or an object with act(observation), not {name}"
        )
    renew = _renewal(controller)
    return Candidate(name, lambda: _Checked(renew(), n_generators, projector), is_ours=False)


def _renewal(controller: Any) -> Callable[[], Any]:
    """What a controller remembers of one scenario must not reach the next, maybe the same day."""

    def reset() -> Any:
        controller.reset()
        return controller

    if callable(getattr(controller, "reset", None)):
        return reset
    try:
        copy.deepcopy(controller)
    except Exception as error:  # any object may define how it is copied
        print(
            f"warning: {type(controller).__name__} cannot be copied ({error}) and has no reset(), "
            "so any state of it carries over from one scenario to the next",
            file=sys.stderr,
        )
        return lambda: controller
    return functools.partial(copy.deepcopy, controller)


class _Checked:
    """Turns whatever a user's controller answers into an `Action`, or says why it is none."""

    def __init__(self, controller: Any, n_generators: int, projector: Projector | None) -> None:
        self._controller, self._n_generators, self._projector = controller, n_generators, projector

    def act(self, observation: Observation) -> Action:
        # Its own copy: the projection must see the forecasts as they were.
        answer = self._controller.act(replace(observation) if self._projector else observation)
        try:
            action = self._as_action(answer)
        except InputError as error:
            name = type(self._controller).__name__
            raise InputError(f"{name}.act at {observation.time}: {error}") from None
        except (TypeError, ValueError):
            raise InputError(
                f"{type(self._controller).__name__}.act must return generator_kw (a list of "
                f"{self._n_generators}), grid_kw and curtailment, all finite; "
                f"at {observation.time} it returned {answer!r}"
            ) from None
        return self._projector.project(observation, action) if self._projector else action

    def _as_action(self, answer: Any) -> Action:
        if not isinstance(answer, Action):
            answer = Action(**answer) if isinstance(answer, dict) else Action(*answer)
        generator_kw = np.array(answer.generator_kw, np.float64)
        numbers = [float(answer.grid_kw), float(answer.curtailment)]
        if answer.renewable_limit_kw is not None:
            numbers.append(float(answer.renewable_limit_kw))
        if generator_kw.shape != (self._n_generators,):
            raise ValueError
        if not all(map(math.isfinite, [*generator_kw, *numbers])):
            raise ValueError
        return Action(generator_kw, *numbers).with_band(answer.band)


class _PricesHeld:
    def __init__(self, policy: Any) -> None:
        self._policy: Policy = policy

    def act(self, observation: Observation) -> Action:
        missing = (0, self._policy.layout.n_prices - len(observation.buy_price))
        buy_price = np.pad(observation.buy_price, missing, "edge")
        sell_price = np.pad(observation.sell_price, missing, "edge")
        return self._policy.act(replace(observation, buy_price=buy_price, sell_price=sell_price))
