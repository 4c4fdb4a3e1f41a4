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
from gridmimic.learning.finetuning.replay import Replay, replay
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
        return replace(phase, keeps_last=True)  # a few weeks' bill is too noisy to choose an epoch

    def after_cloning(self, _: Imitation, __: bool) -> None:
        windows, microgrid = self.settings.windows, self.policy.microgrid
        self._seeds = np.random.SeedSequence(self.seed)
        self._n_days = windows.n_days_with_peak if microgrid.is_billed_monthly else windows.n_days
        sizes = self._n_days, self._steps_per_day, self.settings.augmentation
        self._splicer = Splicer(self.train, *sizes, windows, microgrid.contract is not None)

    def draw(self) -> Slopes:
        n_days = self.settings.windows.days_per_batch * min(_STEPS_PER_DAY / self._steps_per_day, 1)
        policy, n_windows = self.current(), math.ceil(n_days / self._n_days)
        # Each window has its own draws, so the weights are the same on any number of threads.
        tried = self.map_runs(
            functools.partial(self._try, policy),
            map(np.random.default_rng, self._seeds.spawn(n_windows)),
        )
        bills, features, slopes = zip(*tried, strict=True)
        scale = np.float32(1 / (self._unit * n_windows))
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
    def _steps_per_day(self) -> int:
        return round(24 / self.policy.microgrid.step_hours)

    def _try(
        self, policy: PackedPolicy, random: np.random.Generator
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """One window's bill, and the features and slopes of its steps with a non-zero gradient."""
        episode, blocks, price_factor = self._splicer.draw(random)
        battery = self.policy.microgrid.battery
        soc_kwh = random.uniform(battery.lowest_kwh, battery.max_kwh)
        earlier_kw = 0.0
        if any(charge.ratchet for charge in self.policy.microgrid.demand_charges):
            earlier_kw = random.uniform(0, self._highest_kw)
        done, _ = replay(policy, self._microgrid, episode, blocks, soc_kwh, earlier_kw)
        return done.states[-1, PAID] / price_factor, *self._slopes(done, price_factor, random)

    def _slopes(
        self, done: Replay, price_factor: float, random: np.random.Generator
    ) -> tuple[Float32Array, Float32Array]:
        n_trials = math.ceil(self._what_if.trials_per_day * self._n_days)
        slopes = measure_slopes(done, self._what_if, random.random((n_trials, 3)))
        has_slope = slopes.any(axis=1)
        # A dear window counts no more than a cheap one.
        return done.run.features[has_slope], slopes[has_slope] / np.float32(price_factor)

    @property
    def _what_if(self) -> WhatIfSettings:
        return self.settings.what_if

    @property
    def _unit(self) -> float:
        """A window's typical cost, so that no setting depends on currency or size."""
        decoder = self.policy.constants.decoder
        return 24 * decoder.power_scale_kw * decoder.price_scale * self._n_days


class UniversalBill(WindowBill):
    """Where the bill is continuous, costates give the slopes, as shares of what could be saved."""

    def adapted(self, phase: Phase) -> Phase:
        return replace(super().adapted(phase), adam_betas=LONG_MEMORY_BETAS)

    def _slopes(
        self, done: Replay, price_factor: float, random: np.random.Generator
    ) -> tuple[Float32Array, Float32Array]:
        microgrid, settings = self.policy.microgrid, self.settings.costates
        if not has_costates(microgrid):
            return super()._slopes(done, price_factor, random)
        slopes = costate_slopes(done, draw_nudges(done, settings, random))
        price_scale = price_factor * done.run.policy.decoder.price_scale
        stake = stake_of(microgrid, done.episode.truth, price_scale)
        has_peak = bool(microgrid.demand_charges)
        return limited_slopes(done.run.features, slopes, stake, has_peak, settings)

    @property
    def _unit(self) -> float:
        return 1.0 if has_costates(self.policy.microgrid) else super()._unit


class SiteBill(WindowBill):
    """After the teacher `hindsight`, which knows no peak charge."""

    def adapted(self, phase: Phase) -> Phase:
        phase = super().adapted(phase)
        if not self._has_own_caps:
            return phase
        rate = phase.learning_rate * self.settings.demand_charges.learning_rate_factor
        return replace(phase, learning_rate=rate, adam_betas=LONG_MEMORY_BETAS)

    def after_cloning(self, imitation: Imitation, will_finetune: bool) -> None:
        super().after_cloning(imitation, will_finetune)
        if imitation and self.policy.microgrid.demand_charges:  # a deployed policy has its caps
            self.find_cap()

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

    @property
    def _has_own_caps(self) -> bool:
        """A contract's demand charges each have outputs of their own."""
        contract = self.policy.microgrid.contract
        return bool(contract and contract.demand)

    @property
    def _what_if(self) -> WhatIfSettings:
        usual, own = self.settings.what_if, self.settings.demand_charges
        if not self._has_own_caps:
            return usual
        trials_per_day = usual.trials_per_day * own.level_trials_factor
        return replace(usual, trials_per_day=trials_per_day, level_nudges=own.level_nudges)
