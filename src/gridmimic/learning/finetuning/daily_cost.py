"""The objective for outputs that are powers: the settled cost of single days."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gridmimic.control.decoders.powers import output_columns
from gridmimic.control.packed_policy import PackedPolicy
from gridmimic.learning.finetuning.objective import ClosedLoopObjective, Slopes
from gridmimic.learning.finetuning.pathwise import cost_gradient, settled_cost
from gridmimic.learning.imitation import Imitation, Labelled
from gridmimic.learning.recorded import RecordedSteps

_DAYS_PER_STEP = 4
_NUDGE = 0.1  # of a standardised output
_STEEPEST = 100.0  # in typical slopes; a price spike would drown the other steps


class DailyCost(ClosedLoopObjective):
    """The cost has no slope in the on/off choices, so imitation stays on beside it to hold them."""

    def after_cloning(self, imitation: Imitation, is_tuned: bool) -> None:
        if not is_tuned:
            return
        self._imitation, self._random = imitation, np.random.default_rng(self.seed)
        self._days = self.train.scenarios()
        self._n_levels = output_columns(self.policy.layout.n_generators).switches
        # Gradients are counted in a typical slope, so that no setting depends on currency or size.
        policy, some = self.current(), self._days[:: -(-len(self._days) // 32)]
        sizes = [np.abs(self._slopes(policy, day)[2]).mean() for day in some]
        self._typical_slope = float(np.median(sizes)) or 1.0

    def draw(self) -> tuple[Slopes, Labelled]:
        days = (self._days[i] for i in self._random.integers(len(self._days), size=_DAYS_PER_STEP))
        runs = self.map_runs(functools.partial(self._slopes, self.current()), days)
        costs, features, slopes = zip(*runs, strict=True)
        gradient = np.concatenate(slopes) / self._typical_slope
        gradient = gradient.clip(-_STEEPEST, _STEEPEST) * np.float32(1 / gradient.size)
        inputs = self.model.standardise(np.concatenate(features))
        driven = Slopes(inputs, torch.from_numpy(gradient), float(np.mean(costs)))
        return driven, self._imitation.draw()

    def loss(self, batch: tuple[Slopes, Labelled]) -> tuple[Tensor, float]:
        driven, labelled = batch
        switches_loss, _ = self._imitation.loss(labelled, n_ignored=self._n_levels)
        return driven.surrogate_loss(self.model) + switches_loss, driven.cost

    def validate(self) -> dict[str, float]:
        """The mean settled cost, and how many steps broke a limit."""
        policy, days = self.current(), self.validation.scenarios()
        runs = [settled_cost(policy, day, self.value_per_kwh)[:2] for day in days]
        costs, violations = zip(*runs, strict=True)
        return {"validation_cost": float(np.mean(costs)), "validation_violations": sum(violations)}

    def state_dict(self) -> dict[str, Any]:
        return {"days": self._random.bit_generator.state} | self._imitation.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._random.bit_generator.state = state["days"]
        self._imitation.load_state_dict(state)

    def _slopes(
        self, policy: PackedPolicy, day: RecordedSteps
    ) -> tuple[float, np.ndarray, np.ndarray]:
        cost, _, done = settled_cost(policy, day, self.value_per_kwh)
        nudges = _NUDGE * self.model.output_scale[: self._n_levels]
        return cost, done.run.features, cost_gradient(done, self.value_per_kwh, nudges) / _NUDGE
