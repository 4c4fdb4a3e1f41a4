"""The parameters as NumPy records, which compiled kernels read by field name."""

import dataclasses
import math
from typing import Any, TypeAlias

import numpy as np

from gridmimic.microgrid.parameters import BandSafety, Generator, Microgrid, RangeSafety, Safety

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
    "min_kwh",
    "max_kwh",
    "battery_max_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_kw",
    "wear_cost",
    "grid_max_kw",
    "max_fraction",
    "penalty",
    "alpha",
    "error_kw",
    "disturbance_min_kw",
    "disturbance_max_kw",
)
_SITE = np.dtype([(name, "f8") for name in _SITE_FIELDS] + [("safe_set", "i8")], align=True)


def pack(microgrid: Microgrid, safety: Safety | None) -> tuple[PackedSite, Generators]:
    """Everything but the generators in one record, and one record for each generator."""
    battery = dataclasses.asdict(microgrid.battery)
    power_kw = battery.pop("max_power_kw")
    values = battery | dataclasses.asdict(microgrid.curtailment)
    values["step_hours"] = microgrid.step_hours
    values["battery_max_kw"] = math.inf if power_kw is None else power_kw
    values["grid_max_kw"] = microgrid.grid.max_power_kw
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
