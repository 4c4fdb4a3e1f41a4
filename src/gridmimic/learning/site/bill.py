"""The objective of a site policy's fine-tuning: its own bill in closed loop."""

from typing import Any

import numpy as np
import torch

from gridmimic.learning.model import Model
from gridmimic.learning.site.closed_loop import new_scratch, run_policy
from gridmimic.learning.site.slopes import measure_slopes
from gridmimic.learning.site.tape import Splicer, Tape
from gridmimic.policy.site.layout import CAP, SiteConstants

_WEEK_DAYS, _MONTH_DAYS = 8, 30
_DAYS_PER_STEP = 64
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
        random: np.random.Generator,
    ) -> None:
        self._model, self._policy, self._random = model, policy, random
        (self._train, self._validation), self._start_kwh = tapes, start_kwh
        self._scratch, layout, site = new_scratch(policy), policy.layout[0], policy.site[0]
        self._steps_per_day = int(layout["steps_per_day"])
        self._n_days = _MONTH_DAYS if layout["n_peak_days"] else _WEEK_DAYS
        self._splicer = Splicer(self._train, self._n_days, self._steps_per_day, augmentation)
        self._charges_kwh = site["min_kwh"], site["max_kwh"]
        # So that no setting depends on currency or size.
        self._day_cost = 24 * layout["power_scale_kw"] * layout["price_scale"]

    def backward(self) -> float:
        policy, n_windows = self._current(), max(_DAYS_PER_STEP // self._n_days, 1)
        bills, features, slopes = zip(*(self._try(policy) for _ in range(n_windows)), strict=True)
        scale = np.float32(1 / (self._day_cost * self._n_days * n_windows))
        outputs = self._model(torch.from_numpy(np.concatenate(features)))
        outputs.backward(torch.from_numpy(np.concatenate(slopes) * scale))
        return float(np.mean(bills)) / self._n_days

    def validate(self) -> float:
        return self._bill_per_day(self._validation)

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
        run = run_policy(self._current(), tape, self._start_kwh, self._scratch)
        return float(run.paid[-1]) * self._steps_per_day / len(tape.hour)

    def _try(self, policy: SiteConstants) -> tuple[float, np.ndarray, np.ndarray]:
        """One window's bill, and the features and slopes of the steps where a change told."""
        window, price_factor = self._splicer.draw(self._random)
        run = run_policy(policy, window, self._random.uniform(*self._charges_kwh), self._scratch)
        draws = self._random.random((round(_TRIALS_PER_DAY * self._n_days), 2))
        slopes = np.zeros_like(run.outputs)
        measure_slopes(policy, window, run, self._scratch, draws, slopes)
        told = slopes.any(axis=1)
        # A dear window counts no more than a cheap one.
        return (
            run.paid[-1] / price_factor,
            run.features[told],
            slopes[told] / np.float32(price_factor),
        )
