"""The objective for outputs that are levels: the bill of windows of made-up days."""

import functools
import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import torch

from gridmimic.control.decoders.levels import CAP, POWERS
from gridmimic.control.packed_policy import PackedPolicy
from gridmimic.learning.finetuning.objective import ClosedLoopObjective, Slopes
from gridmimic.learning.finetuning.replay import replay
from gridmimic.learning.finetuning.slopes import measure_slopes
from gridmimic.learning.finetuning.windows import Splicer
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import LOAD, RENEWABLE
from gridmimic.plant.records import PackedMicrogrid, pack_microgrid
from gridmimic.plant.state import PAID, SOC

_STEPS_PER_DAY = 48  # with shorter steps, a batch has fewer days
_N_FIRST_CAPS = 13
_FIRST_CHANGES = (0, -0.1, 0.1, -0.25, 0.25, -0.5, 0.5, -1, 1)  # in typical loads


class WindowBill(ClosedLoopObjective):
    """Each batch runs the policy through new windows, and tries changes at some of their steps."""

    keeps_last = True  # a few weeks' bill is too noisy to choose an epoch by

    def after_cloning(self, _: Imitation, __: bool) -> None:
        windows, microgrid = self.settings.windows, self.policy.microgrid
        self._seeds = np.random.SeedSequence(self.seed)
        self._n_days = windows.n_days_with_peak if microgrid.is_billed_monthly else windows.n_days
        sizes = self._n_days, self._steps_per_day, self.settings.augmentation
        self._splicer = Splicer(self.train, *sizes, windows, microgrid.contract is not None)
        if microgrid.demand_charges:
            self.find_cap()

    def draw(self) -> Slopes:
        n_days = self.settings.windows.days_per_batch * min(_STEPS_PER_DAY / self._steps_per_day, 1)
        policy, n_windows = self.current(), math.ceil(n_days / self._n_days)
        # Each window has its own draws, so the weights are the same on any number of threads.
        tried = self.map_runs(
            functools.partial(self._try, policy),
            map(np.random.default_rng, self._seeds.spawn(n_windows)),
        )
        bills, features, slopes = zip(*tried, strict=True)
        # In a typical day's cost, so that no setting depends on currency or size.
        day_cost = 24 * policy.decoder.power_scale_kw * policy.decoder.price_scale
        scale = np.float32(1 / (day_cost * self._n_days * n_windows))
        return Slopes(
            torch.from_numpy(np.concatenate(features)),
            torch.from_numpy(np.concatenate(slopes) * scale),
            float(np.mean(bills)) / self._n_days,
        )

    def loss(self, batch: Slopes) -> tuple[torch.Tensor, float]:
        return batch.surrogate_loss(self.model), batch.cost

    def validate(self) -> dict[str, float]:
        return {"validation_cost": self.bill_per_day(self.validation)}

    def state_dict(self) -> dict[str, Any]:
        return {"n_windows": self._seeds.n_children_spawned}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._seeds = np.random.SeedSequence(self.seed, n_children_spawned=state["n_windows"])

    @torch.no_grad()
    def find_cap(self) -> None:
        """The teacher shows no cap, so start each at the best fixed height above the load.

        A charge's own outputs start from exactly 0, and stay there if training never meets it.
        """
        weight, bias = cast(Any, self.model.layers[-1])
        first = POWERS + 2 * self.policy.microgrid.n_generators
        weight[first:] = bias[first:] = 0.0
        self._search(CAP, np.linspace(0, self.settings.highest_first_cap, _N_FIRST_CAPS))
        for output in range(first, len(bias)):
            self._search(output, _FIRST_CHANGES)

    def _search(self, output: int, changes: Iterable[float]) -> None:
        """Give an output's bias the first of the best changes."""
        bias: Any = self.model.layers[-1][1]
        values, bills = [float(bias[output]) + change for change in changes], []
        for value in values:
            bias[output] = value
            bills.append(self.bill_per_day(self.train))
        bias[output] = values[np.argmin(bills)]

    def bill_per_day(self, steps: RecordedSteps) -> float:
        soc_kwh = self.validation.states[0, SOC]
        done, _ = replay(self.current(), self._microgrid, steps.episode, steps.summaries, soc_kwh)
        return float(done.states[-1, PAID]) * self._steps_per_day / len(steps.states)

    @functools.cached_property
    def _microgrid(self) -> PackedMicrogrid:
        return pack_microgrid(self.policy.microgrid)

    @functools.cached_property
    def _highest_kw(self) -> float:
        truth = self.train.episode.truth
        return max(float((truth[:, LOAD] - truth[:, RENEWABLE]).max()), 0.0)

    @property
    def _steps_per_day(self) -> int:
        return round(24 / self.policy.microgrid.step_hours)

    def _try(
        self, policy: PackedPolicy, random: np.random.Generator
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """One window's bill, and the features and slopes of its steps with a non-zero gradient."""
        episode, blocks, price_factor = self._splicer.draw(random)
        battery, settings = self.policy.microgrid.battery, self.settings.what_if
        soc_kwh = random.uniform(battery.min_kwh, battery.max_kwh)
        earlier_kw = 0.0
        if any(charge.ratchet for charge in self.policy.microgrid.demand_charges):
            earlier_kw = random.uniform(0, self._highest_kw)
        done, _ = replay(policy, self._microgrid, episode, blocks, soc_kwh, earlier_kw)
        n_trials = math.ceil(settings.trials_per_day * self._n_days)
        slopes = measure_slopes(done, settings, random.random((n_trials, 3)))
        has_slope = slopes.any(axis=1)
        # A dear window counts no more than a cheap one.
        return (
            done.states[-1, PAID] / price_factor,
            done.run.features[has_slope],
            slopes[has_slope] / np.float32(price_factor),
        )
