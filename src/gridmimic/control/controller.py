"""The one protocol that experts, rules and learned policies all follow, and its compiled form."""

from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import generic, specialised
from gridmimic.control.rollout import decide
from gridmimic.plant.episode import Episode
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Ahead, numbers_of, pack_microgrid
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.state import first_row, view
from gridmimic.plant.step import require_generator_count
from gridmimic.tariffs.calendar import Calendar, calendar_of


class Controller(Protocol):
    """One that plans also has `last_solved` and the solver's `paths`, which are recorded."""

    def act(self, observation: Observation) -> Action: ...


class CompiledController(ABC):
    """A controller that the rollout runs with no Python between its steps."""

    microgrid: Microgrid

    @abstractmethod
    def pack(self, ahead: Ahead, calendar: Calendar) -> Any:
        """A named tuple with the method `decide` of `rollout.py`, for some steps.

        Each series of `ahead` has a row for each step, with what is known then.
        """

    def can_pack(self, microgrid: Microgrid, ahead: Ahead) -> bool:
        """In a rollout it reads the plant's own state and meter, so those must be of its kind.

        An `act` that was replaced after `pack` was written would be passed over there.
        """
        packer: Any = next(kind for kind in type(self).__mro__ if "pack" in vars(kind))
        if getattr(self.act, "__func__", None) is not packer.act:
            return False
        own = self.microgrid
        return (own.n_generators, own.charges) == (microgrid.n_generators, microgrid.charges)

    def act(self, observation: Observation) -> Action:
        """The observation as an episode of one step."""
        n, microgrid = self.microgrid.n_generators, pack_microgrid(self.microgrid)
        require_generator_count(observation.generator_kw, n, "the microgrid has")
        row, generator_kw = first_row(microgrid, observation.soc_kwh), np.empty(n)
        _, state, meter = view(row, n)
        state.generator_kw[:] = observation.generator_kw
        if observation.held_hours is not None:
            state.held_hours[:] = observation.held_hours
        if observation.time is None:
            observation = replace(observation, time=datetime.min)
        meter[:] = Metering(self.microgrid).read(observation)
        now = np.array([[series[0] for series in observation.ahead]])
        times = [observation.time or datetime.min]
        episode = Episode(now, now, calendar_of(times, microgrid.contract, self.microgrid.timezone))
        packed = self.pack(Ahead(*(series[None] for series in observation.ahead)), episode.calendar)
        fields = specialised(_decide_once, packed)(packed, row, episode, generator_kw)
        return Action(generator_kw, *fields[:3]).with_band(fields[3:])


@generic
def _decide_once(controller: Any, row: Floats, episode: Episode, generator_kw: Floats) -> Any:
    return numbers_of(decide(controller, view(row, len(generator_kw)), episode, 0, generator_kw)[0])
