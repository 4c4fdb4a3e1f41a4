"""The objective of a site policy's fine-tuning: its own bill in closed loop."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch

from gridmimic.control.features.site_layout import CAP, SiteConstants
from gridmimic.learning.finetuning import Slopes
from gridmimic.learning.model import Model
from gridmimic.learning.site.closed_loop import new_scratch, run_policy
from gridmimic.learning.site.slopes import measure_slopes
from gridmimic.learning.site.tape import Splicer, Tape

_WEEK_DAYS, _MONTH_DAYS = 8, 30
_DAYS_PER_STEP, _STEPS_PER_DAY = 120, 48  # with shorter steps, a batch has fewer days
_TRIALS_PER_DAY = 6
_CAP_SHIFTS = np.linspace(0, 3, 13)  # in typical loads


class Bill:
    """Each batch runs the policy through new windows, and tries changes at some of their steps."""

    metrics = ("train_cost", "validation_cost")

    def __init__(
        self,
        model: Model,
        policy: SiteConstants,
        tapes: tuple[Tape, Tape],
        start_kwh: float,
        augmentation: float,
        seed: int,
        map_windows: Callable[..., Iterable[Any]] = map,
    ) -> None:
        self._model, self._policy, self._seeds = model, policy, np.random.SeedSequence(seed)
        (self._train, self._validation), self._start_kwh = tapes, start_kwh
        self._map_windows = map_windows
        layout, site = policy.layout[0], policy.site[0]
        self._steps_per_day = int(layout["steps_per_day"])
        self._n_days = _MONTH_DAYS if layout["n_peak_days"] else _WEEK_DAYS
        self._splicer = Splicer(self._train, self._n_days, self._steps_per_day, augmentation)
        self._charges_kwh = site["min_kwh"], site["max_kwh"]
        # So that no setting depends on currency or size.
        self._day_cost = 24 * layout["power_scale_kw"] * layout["price_scale"]

    def draw(self) -> Slopes:
        n_days = _DAYS_PER_STEP * min(_STEPS_PER_DAY / self._steps_per_day, 1)
        policy, n_windows = self._current(), math.ceil(n_days / self._n_days)
        # Each window has its own draws, so the weights are the same on any number of threads.
        tried = self._map_windows(
            functools.partial(self._try, policy),
            map(np.random.default_rng, self._seeds.spawn(n_windows)),
        )
        bills, features, slopes = zip(*tried, strict=True)
        scale = np.float32(1 / (self._day_cost * self._n_days * n_windows))
        return Slopes(
            torch.from_numpy(np.concatenate(features)),
            torch.from_numpy(np.concatenate(slopes) * scale),
            float(np.mean(bills)) / self._n_days,
        )

    def loss(self, batch: Slopes) -> tuple[torch.Tensor, float]:
        return batch.stand_in(self._model), batch.cost

    def validate(self) -> dict[str, float]:
        return {"validation_cost": self._bill_per_day(self._validation)}

    def state_dict(self) -> dict[str, Any]:
        return {"n_windows": self._seeds.n_children_spawned}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        seed = self._seeds.entropy
        self._seeds = np.random.SeedSequence(seed, n_children_spawned=state["n_windows"])

    @torch.no_grad()
    def find_cap(self) -> None:
        """The teacher shows no cap, so start at the best fixed height above the load."""
        bias: Any = self._model.layers[-1][1]
        first, bills = float(bias[CAP]), []
        for shift in _CAP_SHIFTS:
            bias[CAP] = first + shift
            bills.append(self._bill_per_day(self._train))
        bias[CAP] = first + _CAP_SHIFTS[np.argmin(bills)]

    def _current(self) -> SiteConstants:
        return self._policy._replace(numbers=self._model.to_network().packed().numbers)

    def _bill_per_day(self, tape: Tape) -> float:
        run = run_policy(self._current(), tape, self._start_kwh, new_scratch(self._policy))
        return float(run.paid[-1]) * self._steps_per_day / len(tape.hour)

    def _try(
        self, policy: SiteConstants, random: np.random.Generator
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """One window's bill, and the features and slopes of the steps where a change told."""
        (window, price_factor), scratch = self._splicer.draw(random), new_scratch(policy)
        run = run_policy(policy, window, random.uniform(*self._charges_kwh), scratch)
        draws = random.random((round(_TRIALS_PER_DAY * self._n_days), 3))
        slopes = np.zeros_like(run.outputs)
        measure_slopes(policy, window, run, scratch, draws, slopes)
        told = slopes.any(axis=1)
        # A dear window counts no more than a cheap one.
        return (
            run.paid[-1] / price_factor,
            run.features[told],
            slopes[told] / np.float32(price_factor),
        )
