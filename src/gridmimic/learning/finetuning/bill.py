"""The objective for outputs that are levels: the bill of windows of made-up days."""

import functools
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from gridmimic.common.arrays import Float32Array
from gridmimic.control.decoders.levels import CAP, POWERS
from gridmimic.control.network.network import Network
from gridmimic.control.packed_policy import PackedPolicy
from gridmimic.learning.finetuning.costates import costate_slopes, draw_nudges, has_costates
from gridmimic.learning.finetuning.first_caps import search_corrections
from gridmimic.learning.finetuning.objective import ClosedLoopObjective, Slopes
from gridmimic.learning.finetuning.replay import replay
from gridmimic.learning.finetuning.slopes import measure_slopes
from gridmimic.learning.finetuning.stakes import limited_slopes, stake_of
from gridmimic.learning.finetuning.windows import Splicer
from gridmimic.learning.imitation import Imitation
from gridmimic.learning.module import Phase
from gridmimic.learning.parts import LONG_MEMORY_BETAS
from gridmimic.learning.recipe import WhatIfSettings
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import LOAD, RENEWABLE
from gridmimic.plant.records import PackedMicrogrid, pack_microgrid
from gridmimic.plant.state import PAID, SOC

_STEPS_PER_DAY = 48  # with shorter steps, a batch has fewer days
_N_FIRST_CAPS = 13


class WindowBill(ClosedLoopObjective):
    """Each batch runs the policy through new windows, and tries changes at some of their steps."""

    def adapted(self, phase: Phase) -> Phase:
        phase = replace(phase, keeps_last=True)  # a few weeks' bill is too noisy to choose an epoch
        if self._is_universal:
            return replace(phase, adam_betas=LONG_MEMORY_BETAS)
        if not self._has_demand_charges:
            return phase
        rate = phase.learning_rate * self.settings.demand_charges.learning_rate_factor
        return replace(phase, learning_rate=rate, adam_betas=LONG_MEMORY_BETAS)

    def after_cloning(self, _: Imitation, __: bool) -> None:
        windows, microgrid = self.settings.windows, self.policy.microgrid
        self._seeds = np.random.SeedSequence(self.seed)
        self._n_days = windows.n_days_with_peak if microgrid.is_billed_monthly else windows.n_days
        sizes = self._n_days, self._steps_per_day, self.settings.augmentation
        self._splicer = Splicer(self.train, *sizes, windows, microgrid.contract is not None)
        if microgrid.demand_charges and not self._is_universal:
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
        unit = 1.0 if self._has_costates else day_cost * self._n_days  # those come as shares
        scale = np.float32(1 / (unit * n_windows))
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
        """The teacher shows no cap, so start at the best fixed height above the load."""
        weight, bias = cast(Any, self.model.layers[-1])
        first = POWERS + 2 * self.policy.microgrid.n_generators
        if first < len(bias):
            weight[first:] = bias[first:] = weight[CAP] = bias[CAP] = 0.0
            self._find_own_caps(first)
            return
        caps = float(bias[CAP]) + np.linspace(0, self.settings.highest_first_cap, _N_FIRST_CAPS)
        bills = []
        for cap in caps:
            bias[CAP] = cap
            bills.append(self.bill_per_day(self.train))
        bias[CAP] = caps[np.argmin(bills)]

    def _find_own_caps(self, first: int) -> None:
        """They go into the outputs' means, so that weight decay draws toward them, and not to 0."""
        network = self.model.to_network()

        def bill(means: Float32Array) -> float:
            return self.bill_per_day(self.train, replace(network, output_mean=means))

        self.model.output_mean = search_corrections(
            functools.partial(self.map_runs, bill),
            len(network.output_mean),
            first,
            self._highest_kw / self.policy.constants.decoder.power_scale_kw,
        )

    def bill_per_day(self, steps: RecordedSteps, network: Network | None = None) -> float:
        soc_kwh, policy = self.validation.states[0, SOC], self.current(network)
        done, _ = replay(policy, self._microgrid, steps.episode, steps.summaries, soc_kwh)
        return float(done.states[-1, PAID]) * self._steps_per_day / len(steps.states)

    @functools.cached_property
    def _microgrid(self) -> PackedMicrogrid:
        return pack_microgrid(self.policy.microgrid)

    @functools.cached_property
    def _highest_kw(self) -> float:
        truth = self.train.episode.truth
        return max(float((truth[:, LOAD] - truth[:, RENEWABLE]).max()), 0.0)

    @property
    def _is_universal(self) -> bool:
        return self.policy.decoder.name == "universal"

    @property
    def _has_costates(self) -> bool:
        return self._is_universal and has_costates(self.policy.microgrid)

    @property
    def _has_demand_charges(self) -> bool:
        """Those of a contract, each with its own outputs."""
        contract = self.policy.microgrid.contract
        return bool(contract and contract.demand) and not self._is_universal

    @functools.cached_property
    def _what_if(self) -> WhatIfSettings:
        usual, own = self.settings.what_if, self.settings.demand_charges
        if not self._has_demand_charges:
            return usual
        trials_per_day = usual.trials_per_day * own.level_trials_factor
        return replace(usual, trials_per_day=trials_per_day, level_nudges=own.level_nudges)

    @property
    def _steps_per_day(self) -> int:
        return round(24 / self.policy.microgrid.step_hours)

    def _try(
        self, policy: PackedPolicy, random: np.random.Generator
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """One window's bill, and the features and slopes of its steps with a non-zero gradient."""
        episode, blocks, price_factor = self._splicer.draw(random)
        battery, settings = self.policy.microgrid.battery, self._what_if
        soc_kwh = random.uniform(battery.min_kwh, battery.max_kwh)
        earlier_kw = 0.0
        if any(charge.ratchet for charge in self.policy.microgrid.demand_charges):
            earlier_kw = random.uniform(0, self._highest_kw)
        done, _ = replay(policy, self._microgrid, episode, blocks, soc_kwh, earlier_kw)
        microgrid, bill = self.policy.microgrid, done.states[-1, PAID] / price_factor
        if self._has_costates:
            costates = self.settings.costates
            slopes = costate_slopes(done, draw_nudges(done, costates, random))
            stake = stake_of(microgrid, episode.truth, price_factor * policy.decoder.price_scale)
            has_peak = bool(microgrid.demand_charges)
            features, slopes = limited_slopes(done.run.features, slopes, stake, has_peak, costates)
            return bill, features, slopes
        n_trials = math.ceil(settings.trials_per_day * self._n_days)
        slopes = measure_slopes(done, settings, random.random((n_trials, 3)))
        has_slope = slopes.any(axis=1)
        # A dear window counts no more than a cheap one.
        return bill, done.run.features[has_slope], slopes[has_slope] / np.float32(price_factor)
