"""The controllers that every other is compared with: doing nothing, and the expert."""

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.common.jit.clock import new_clock
from gridmimic.control.controller import CompiledController
from gridmimic.control.packed_expert import PackedExpert
from gridmimic.expert.dynamic.curves import new_buffer
from gridmimic.expert.solution import N_OTHER_COLUMNS
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.projection import Projector
from gridmimic.plant.records import Ahead
from gridmimic.plant.signals import Action, Observation
from gridmimic.tariffs.calendar import Calendar

if TYPE_CHECKING:
    from gridmimic.expert.expert import Expert


class IdleController:
    """Buys the forecast net load, through the `grid_first` projection."""

    def __init__(self, microgrid: Microgrid, safety: Safety) -> None:
        self._projector = Projector(microgrid, safety, "grid_first")
        self._off_kw = np.zeros(microgrid.n_generators)

    def act(self, observation: Observation) -> Action:
        net_kw = observation.load_kw[0] - observation.renewable_kw[0]
        return self._projector.project(observation, Action(self._off_kw, net_kw, 0.0))


class ExpertController(CompiledController):
    """Applies the first action of the expert's plan, or idle's where there is no plan.

    `terminal_value` gives the worth per kWh of the plan's last charge.
    """

    def __init__(
        self, expert: "Expert", terminal_value: Callable[[Observation], float] | None = None
    ) -> None:
        if expert.safety is None:
            raise ValueError("an expert that acts needs a safe set")
        self.expert, self.microgrid = expert, expert.microgrid
        self.last_solved = True
        self._terminal_value = terminal_value
        self._idle = IdleController(expert.microgrid, expert.safety)
        self._spent_seconds = np.zeros(1)
        if expert.settings.time_limit_seconds is not None:
            expert.warm_up()  # or compiling would use up the first step's time

    @property
    def paths(self) -> Counter[str]:
        return self.expert.paths

    def act(self, observation: Observation) -> Action:
        value = self._terminal_value(observation) if self._terminal_value else 0.0
        if spent_seconds := self._spent_seconds.item():  # the rollout has tried this step
            self._spent_seconds[0] = 0.0
            solution = self.expert.solve(observation, value, spent_seconds)
        else:
            solution = self.expert.solve(observation, value)
        self.last_solved = solution.plan is not None
        if not self.last_solved:
            return self._idle.act(observation)
        return self.expert.first_action(observation, solution)

    def can_pack(self, microgrid: Microgrid, ahead: Ahead) -> bool:
        return (
            super().can_pack(microgrid, ahead)
            and self._terminal_value is None
            and microgrid == self.microgrid
            and self.expert.starts_with_kernel(ahead)
        )

    def pack(self, ahead: Ahead, calendar: Calendar) -> PackedExpert:
        return self.pack_at(self.expert.kernel_solver.address(), ahead)

    def pack_at(self, address: int, ahead: Ahead) -> PackedExpert:
        """With any address, it serves to compile the rollout without waiting for the solver."""
        expert, (site, generators, horizon, gap, budget) = self.expert, self.expert.kernel_solver
        return PackedExpert(
            address=address,
            site=site,
            generators=generators,
            gap=gap,
            budget=budget,
            limit_seconds=expert.limit_seconds,
            hands_over=bool(expert.settings.hand_over),
            charges_kwh=expert.kernel_charges_kwh,
            ahead=ahead,
            table=np.zeros((horizon, len(generators) + N_OTHER_COLUMNS)),
            buffer=new_buffer(),
            path_counts=expert.rollout_path_counts,
            clock=new_clock(),
            spent_seconds=self._spent_seconds,
        )
