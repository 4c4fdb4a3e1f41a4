"""The expert inside the rollout. Whatever its kernel does not settle is left to `Expert.solve`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.clock import Clock, nanoseconds
from gridmimic.common.jit.copying import copy
from gridmimic.common.jit.pointers import call_at
from gridmimic.expert.solution import (
    BATTERY,
    CURTAILMENT,
    GRID,
    LIMIT,
    OUT_OF_TIME,
    TIME_LIMIT,
    UNPROVEN,
)
from gridmimic.plant.band import band_of_plan
from gridmimic.plant.episode import Episode
from gridmimic.plant.records import Ahead, Generators, PackedSite, Setpoint
from gridmimic.plant.state import LoopState


class PackedExpert(NamedTuple):
    """`address` is that of one of `expert/kernels.py`, so the solver is compiled only once."""

    address: int
    site: PackedSite
    generators: Generators
    gap: float
    budget: int
    limit_seconds: float
    hands_over: bool
    charges_kwh: tuple[float, float]  # from which the kernel can plan
    ahead: Ahead
    table: Floats
    buffer: Any
    path_counts: NDArray[np.int64]
    clock: Clock
    spent_seconds: Floats  # one number: on the step that was last left to Python

    def decide(
        self, state: LoopState, episode: Episode, t: int, generator_kw: Floats
    ) -> tuple[Setpoint, bool]:
        plant, ahead, table, started = state.plant, self.ahead, self.table, nanoseconds(self.clock)
        result = (math.inf, math.inf, 0, UNPROVEN)  # also if the kernel's buffer is too small
        if self.charges_kwh[0] <= plant.soc_kwh <= self.charges_kwh[1]:
            forecasts = (ahead[0][t], ahead[1][t], ahead[2][t], ahead[3][t])
            data = (plant.soc_kwh, (plant.generator_kw, plant.held_hours, *forecasts), 0.0)
            limits = (self.gap, self.budget, self.limit_seconds)
            arguments = (self.site, self.generators, *data, *limits, table, self.buffer)
            result = call_at(self.address, arguments, result)
        cost, _, path, status = result
        has_action = cost < math.inf and not (status == UNPROVEN and self.hands_over)
        if has_action:
            self.path_counts[OUT_OF_TIME if status == TIME_LIMIT else path] += 1
            copy(table[0], generator_kw, len(generator_kw))
        else:
            self.spent_seconds[0] = 1e-9 * (nanoseconds(self.clock) - started)
        first = table[0]
        band = band_of_plan(self.site[0], first[BATTERY], first[GRID], math.inf)
        setpoint = Setpoint(generator_kw, first[GRID], first[CURTAILMENT], first[LIMIT], band)
        return setpoint, has_action
