"""A simulated inverter that misses its aim, behind the margin that the live controller keeps."""

from typing import NamedTuple

import numpy as np

from gridmimic.control.margin import LARGEST_MISS, N_MISS_NUMBERS, keep_margin, learn_miss, net_kw
from gridmimic.plant.metering import Metering
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Band, pack
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Outcome


class Miss(NamedTuple):
    """Of the grid's power less the aim. It is normal, and drawn anew at each step."""

    mean_kw: float
    std_kw: float


class MissingInverter:
    """Every controller meets the same draws."""

    def __init__(self, microgrid: Microgrid, miss: Miss, largest_load_kw: float) -> None:
        self._site, self._metering = pack(microgrid, None)[0][0], Metering(microgrid)
        self._miss, self._random = miss, np.random.default_rng(0)
        self._misses, self._most_kw = np.zeros(N_MISS_NUMBERS), LARGEST_MISS * largest_load_kw

    def follow(self, observation: Observation, action: Action) -> Action:
        """The action that an exact inverter would need, to do what this one does."""
        contract, meter = self._metering.contract, self._metering.read(observation)
        told = keep_margin(self._site, contract, meter, self._misses, action.as_setpoint())
        self._told, self._soc_kwh = told, observation.soc_kwh
        miss_kw = self._random.normal(*self._miss)
        band = Band(*(kw + miss_kw for kw in told.band))
        return Action.from_setpoint(told._replace(grid_kw=told.grid_kw + miss_kw, band=band))

    def measure(self, load_kw: float, renewable_kw: float, outcome: Outcome) -> None:
        told, charges_kwh = self._told, (self._soc_kwh, outcome.soc_kwh)
        left_kw, grid_kw = net_kw(told, load_kw, renewable_kw), outcome.grid_kw
        learn_miss(self._site, self._misses, told, left_kw, grid_kw, charges_kwh, self._most_kw)
