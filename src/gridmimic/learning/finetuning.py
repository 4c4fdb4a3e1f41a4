"""The objective of fine-tuning: the policy's own settled cost in closed loop."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gridmimic.control.decoders.powers import output_columns
from gridmimic.control.policy import Policy
from gridmimic.learning.imitation import Imitation, Labelled
from gridmimic.learning.model import Model
from gridmimic.learning.rollout import Day, cost_gradient, roll_out

_DAYS_PER_STEP = 4
_NUDGE = 0.1
_STEEPEST = 100.0  # in typical slopes; a price spike would drown the other steps
_WEIGHT = 1.0


class Slopes(NamedTuple):
    """Steps of a closed loop: the network's inputs, and the slope of the cost in its outputs."""

    inputs: Tensor
    slopes: Tensor
    cost: float

    def stand_in(self, model: Model) -> Tensor:
        """A loss that has the cost's gradient, though not its value."""
        return (self.slopes * model(self.inputs)).sum()


class ClosedLoopCost:
    """The cost has no slope in the on/off choices, so imitation stays on beside it to hold them."""

    metrics = ("train_cost", "validation_cost")

    def __init__(
        self,
        model: Model,
        current_policy: Callable[[], Policy],
        imitation: Imitation,
        train: list[Day],
        value_per_kwh: float,
        random: np.random.Generator,
        map_days: Callable[..., Iterable[Any]] = map,
    ) -> None:
        self._model, self._current_policy, self._imitation = model, current_policy, imitation
        self._train, self._value_per_kwh, self._random = train, value_per_kwh, random
        self._map_days = map_days
        self._n_levels = output_columns(current_policy().layout.n_generators).switches
        # Gradients are counted in a typical slope, so that no setting depends on currency or size.
        slopes = [self._slopes(current_policy(), day)[2] for day in train[:: -(-len(train) // 32)]]
        self._typical_slope = float(np.median([np.abs(each).mean() for each in slopes])) or 1.0

    def draw(self) -> tuple[Slopes, Labelled]:
        policy = self._current_policy()
        days = (
            self._train[i] for i in self._random.integers(len(self._train), size=_DAYS_PER_STEP)
        )
        runs = self._map_days(functools.partial(self._slopes, policy), days)
        costs, features, slopes = zip(*runs, strict=True)
        gradient = np.concatenate(slopes) / self._typical_slope
        gradient = gradient.clip(-_STEEPEST, _STEEPEST) * np.float32(_WEIGHT / gradient.size)
        inputs = self._model.standardise(np.concatenate(features))
        driven = Slopes(inputs, torch.from_numpy(gradient), float(np.mean(costs)))
        return driven, self._imitation.draw()

    def loss(self, batch: tuple[Slopes, Labelled]) -> tuple[Tensor, float]:
        driven, labelled = batch
        switches_loss, _ = self._imitation.loss(labelled, n_ignored=self._n_levels)
        return driven.stand_in(self._model) + switches_loss, driven.cost

    def state_dict(self) -> dict[str, Any]:
        return {"days": self._random.bit_generator.state} | self._imitation.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._random.bit_generator.state = state["days"]
        self._imitation.load_state_dict(state)

    def _slopes(self, policy: Policy, day: Day) -> tuple[float, np.ndarray, np.ndarray]:
        rollout = roll_out(policy, day, self._value_per_kwh)
        slopes = cost_gradient(policy, day, rollout, self._value_per_kwh, _NUDGE)
        return rollout.settled_cost, rollout.features, slopes
