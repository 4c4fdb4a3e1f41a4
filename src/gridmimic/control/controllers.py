"""The controllers that every other is compared with: doing nothing, and the expert."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.projection import Projector
from gridmimic.plant.signals import Action, Observation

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


class ExpertController:
    """Applies the first action of the expert's plan, or idle's where there is no plan.

    `terminal_value` gives the worth per kWh of the plan's last charge.
    """

    def __init__(
        self, expert: "Expert", terminal_value: Callable[[Observation], float] | None = None
    ) -> None:
        if expert.safety is None:
            raise ValueError("an expert that acts needs a safe set")
        self.expert = expert
        self.last_solved = True
        self.paths = expert.paths
        self._terminal_value = terminal_value
        self._idle = IdleController(expert.microgrid, expert.safety)
        if expert.settings.time_limit_seconds is not None:
            expert.warm_up()  # or compiling would use up the first step's time

    def act(self, observation: Observation) -> Action:
        value = self._terminal_value(observation) if self._terminal_value else 0.0
        solution = self.expert.solve(observation, value)
        self.last_solved = solution.plan is not None
        return solution.action if self.last_solved else self._idle.act(observation)
