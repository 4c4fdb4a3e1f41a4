"""A real site's series at one step, and the stretches that made-up sites take from them."""

import hashlib
from dataclasses import dataclass

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.control.loop import Simulation
from gridmimic.plant.episode import BUY
from gridmimic.plant.records import Ahead

_LEAST_DISTINCT_DAYS = 0.5  # the share of days with prices of their own that makes a market


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """A row a step. `clock_hours` count from 1970, and `ahead` is in single precision."""

    name: str
    step_hours: float
    truth: Floats
    ahead: Ahead
    clock_hours: Floats

    @classmethod
    def of(cls, name: str, simulation: Simulation) -> "SiteSeries":
        truth, _, calendar = simulation.episode
        ahead = Ahead._make(each[: len(truth)].astype(np.float32) for each in simulation.ahead)
        hours = 24 * calendar.day + calendar.hour
        return cls(name, simulation.microgrid.step_hours, truth, ahead, hours)

    def digest(self) -> str:
        return hashlib.sha256(
            b"".join(map(np.ndarray.tobytes, (self.truth, *self.ahead)))
        ).hexdigest()

    @property
    def steps_per_day(self) -> int:
        return round(24 / self.step_hours)

    @property
    def is_market(self) -> bool:
        n_days = len(self.truth) // self.steps_per_day
        days = self.truth[: n_days * self.steps_per_day, BUY].reshape(n_days, -1)
        return len(set(days.sum(axis=1).round(9))) > _LEAST_DISTINCT_DAYS * n_days

    def rows(self, random: np.random.Generator, n_before: int, n_steps: int) -> np.ndarray:
        """So many before a midnight, and from it on. Too short a series is passed through again."""
        midnights = np.flatnonzero(np.diff(self.clock_hours // 24, prepend=-1))
        fitting = midnights[midnights + n_steps <= len(self.truth)]
        first = random.choice(fitting if len(fitting) else midnights)
        n_whole = len(self.truth) // self.steps_per_day * self.steps_per_day
        return (first + np.arange(-n_before, n_steps)) % n_whole
