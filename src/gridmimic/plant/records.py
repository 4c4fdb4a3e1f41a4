"""Parameters, state and action as records, which compiled kernels read by field name."""

import dataclasses
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.parameters import BandSafety, Generator, Microgrid, RangeSafety, Safety
from gridmimic.tariffs.contract import pack_contract
from gridmimic.tariffs.tables import PackedContract

Site: TypeAlias = Any  # one record of _SITE
# An array of that one record: Numba takes it from Python several times faster than the record.
PackedSite: TypeAlias = Any
GeneratorRecord: TypeAlias = Any  # one record of _GENERATOR
Generators: TypeAlias = Any  # an array of them

NO_SAFE_SET, BAND, RANGE = 0, 1, 2

# On means a power above 0, so a generator without a minimum needs a token one.
_LEAST_RUNNING_KW = 1e-3

_GENERATOR = np.dtype([(field.name, "f8") for field in dataclasses.fields(Generator)], align=True)
_SITE_FIELDS = (
    "step_hours",
    "min_kwh",  # the reserve, if there is one
    "backup_kwh",  # how far below that the battery goes for load that would be unserved
    "max_kwh",
    "charge_max_kw",
    "discharge_max_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_kw",
    "wear_cost",
    "import_max_kw",
    "export_max_kw",
    "unserved_penalty",
    "max_fraction",
    "penalty",
    "alpha",
    "error_kw",
    "disturbance_min_kw",
    "disturbance_max_kw",
)
_SITE = np.dtype(
    [(name, "f8") for name in _SITE_FIELDS]
    + [("safe_set", "i8"), ("protected", "?"), ("has_band", "?")],
    align=True,
)

NO_TIMERS = np.empty(0)


class State(NamedTuple):
    """At a step's start. `generator_kw` holds the powers of the step before.

    `held_hours` is how long each generator has been on, or off. `NO_TIMERS` means long enough.
    """

    soc_kwh: float
    generator_kw: Floats
    held_hours: Floats


class Band(NamedTuple):
    """The battery's power, positive when charging, and the range that the grid must keep."""

    battery_kw: float
    grid_min_kw: float
    grid_max_kw: float


NO_BAND = Band(math.nan, math.nan, math.nan)


class Setpoint(NamedTuple):
    """An action, for kernels: no limit on renewable power is an infinite one."""

    generator_kw: Floats
    grid_kw: float
    curtailment: float
    renewable_limit_kw: float
    band: Band


N_SETPOINT_NUMBERS = 6


@compiled(forceinline=True)
def numbers_of(setpoint: Setpoint) -> tuple[float, float, float, float, float, float]:
    """All but the generators' powers, flat."""
    _, grid_kw, curtailment, limit_kw, (battery_kw, grid_min_kw, grid_max_kw) = setpoint
    return grid_kw, curtailment, limit_kw, battery_kw, grid_min_kw, grid_max_kw


@compiled(forceinline=True)
def setpoint_from(generator_kw: Floats, numbers: Any) -> Setpoint:
    """The inverse of `numbers_of`."""
    band = Band(numbers[3], numbers[4], numbers[5])
    return Setpoint(generator_kw, numbers[0], numbers[1], numbers[2], band)


class Exogenous(NamedTuple):
    """What no action changes in one step, true or forecast."""

    load_kw: float
    renewable_kw: float
    buy_price: float
    sell_price: float


class Ahead(NamedTuple):
    """The same from the present step on, as far as it is forecast or published."""

    load_kw: Floats
    renewable_kw: Floats
    buy_price: Floats
    sell_price: Floats


class PackedMicrogrid(NamedTuple):
    """All that a step needs to know."""

    site: PackedSite
    generators: Generators
    contract: PackedContract


def pack_microgrid(microgrid: Microgrid, safety: Safety | None = None) -> PackedMicrogrid:
    return PackedMicrogrid(*pack(microgrid, safety), packed_contract(microgrid))


def packed_contract(microgrid: Microgrid) -> PackedContract:
    if microgrid.contract:
        microgrid.contract.require_step(microgrid.step_hours)
    return pack_contract(microgrid.charges, microgrid.step_hours)


def pack(microgrid: Microgrid, safety: Safety | None) -> tuple[PackedSite, Generators]:
    """Everything but the generators in one record, and one record for each generator."""
    microgrid = microgrid.with_unserved_penalty(1.0)  # runs have filled it in from their prices
    battery, grid = microgrid.battery, microgrid.grid
    values = {key: value for key, value in vars(battery).items() if key in _SITE_FIELDS}
    values |= vars(microgrid.curtailment) | {
        "step_hours": microgrid.step_hours,
        "min_kwh": battery.lowest_kwh,
        "backup_kwh": battery.lowest_kwh - battery.min_kwh,
        "charge_max_kw": battery.charge_limit_kw,
        "discharge_max_kw": battery.discharge_limit_kw,
        "import_max_kw": grid.max_power_kw,
        "export_max_kw": grid.export_limit_kw,
        "unserved_penalty": microgrid.unserved_penalty or 0.0,
        "protected": microgrid.is_protected,
        "has_band": microgrid.has_band,
    }
    if microgrid.is_protected:
        safety = None  # the plant keeps its own limits, so nothing is held back
    if isinstance(safety, BandSafety):
        values |= {"safe_set": BAND, "alpha": safety.alpha, "error_kw": safety.error_kw}
    elif isinstance(safety, RangeSafety):
        least, most = safety.disturbance_kw(microgrid.curtailment)
        values |= {"safe_set": RANGE, "alpha": safety.alpha}
        values |= {"disturbance_min_kw": least, "disturbance_max_kw": most}

    site = np.zeros(1, _SITE)
    for name, value in values.items():
        site[name] = value
    generators = np.array([dataclasses.astuple(g) for g in microgrid.generators], _GENERATOR)
    least_kw = np.maximum(generators["min_kw"], _LEAST_RUNNING_KW)
    generators["min_kw"] = np.minimum(least_kw, generators["max_kw"])
    return site, generators
