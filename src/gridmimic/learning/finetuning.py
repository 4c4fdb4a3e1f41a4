"""The objective of fine-tuning: the policy's own settled cost in closed loop."""

from collections.abc import Callable

import numpy as np
import torch

from gridmimic.learning.imitation import Imitation
from gridmimic.learning.model import Model
from gridmimic.learning.rollout import Day, cost_gradient, roll_out
from gridmimic.policy.outputs import output_columns
from gridmimic.policy.policy import Policy

_DAYS_PER_STEP = 4
_NUDGE = 0.1
_STEEPEST = 100.0
_WEIGHT = 1.0


class ClosedLoopCost:
    """The cost has no slope in the on/off choices, so imitation stays on beside it to hold them."""

    metrics = ("train_cost", "validation_cost")

    def __init__(
        self,
        model: Model,
        current_policy: Callable[[], Policy],
        imitation: Imitation,
        train: list[Day],
        validate: Callable[[], float],
        value_per_kwh: float,
        random: np.random.Generator,
    ) -> None:
        self._model, self._current_policy, self._imitation = model, current_policy, imitation
        self._train, self.validate = train, validate
        self._value_per_kwh, self._random = value_per_kwh, random
        # Gradients are counted in a typical slope, so that no setting depends on currency or size.
        slopes = [self._slopes(current_policy(), day)[2] for day in train[:: -(-len(train) // 32)]]
        self._typical_slope = float(np.median([np.abs(each).mean() for each in slopes])) or 1.0

    def backward(self) -> float:
        policy = self._current_policy()
        days = (
            self._train[i] for i in self._random.integers(len(self._train), size=_DAYS_PER_STEP)
        )
        costs, features, slopes = zip(*(self._slopes(policy, day) for day in days), strict=True)
        gradient = np.concatenate(slopes) / self._typical_slope
        gradient = gradient.clip(-_STEEPEST, _STEEPEST) * np.float32(_WEIGHT / gradient.size)
        outputs = self._model(self._model.standardise(np.concatenate(features)))
        outputs.backward(torch.from_numpy(gradient))
        self._imitation.backward(n_ignored=output_columns(policy.layout.n_generators).switches)
        return float(np.mean(costs))

    def _slopes(self, policy: Policy, day: Day) -> tuple[float, np.ndarray, np.ndarray]:
        rollout = roll_out(policy, day, self._value_per_kwh)
        slopes = cost_gradient(policy, day, rollout, self._value_per_kwh, _NUDGE)
        return rollout.settled_cost, rollout.features, slopes
