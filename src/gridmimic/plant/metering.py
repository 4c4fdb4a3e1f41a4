"""Between a contract's meter and what an observation says of it."""

import functools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import bound, compiled
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import packed_contract
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.calendar import Integers
from gridmimic.tariffs.clock import clock_minute
from gridmimic.tariffs.meter import fill_free_kw, load_daily_peaks, move_to, raise_floors
from gridmimic.tariffs.tables import NO_CHARGES, PackedContract

_NONE = np.empty(0)


class Metering:
    def __init__(self, microgrid: Microgrid) -> None:
        self.contract, self._zone = packed_contract(microgrid), microgrid.timezone
        self._shows_meter, self._step_hours = microgrid.contract is not None, microgrid.step_hours

    def minute(self, time: datetime) -> int:
        return clock_minute(time, self._zone)

    def minutes(self, first: datetime, n_steps: int) -> Integers:
        """Of so many steps from `first` on. A time with a zone's rules foresees a clock change."""
        minutes = self.minute(first) + _minutes_ahead(self._step_hours, n_steps)
        if first.tzinfo and (self._zone or not isinstance(first.tzinfo, timezone)):
            utc, ahead = first.astimezone(UTC), (minutes - minutes[0]).tolist()

            def at(t: int) -> int:
                return self.minute((utc + timedelta(minutes=ahead[t])).astimezone(first.tzinfo))

            if at(n_steps - 1) != minutes[-1]:
                return np.array(list(map(at, range(n_steps))))
        return minutes

    def check(self, seen: Observation) -> None:
        if self.contract.n_registers and seen.time is None:
            raise InputError("time is missing, and a peak charge or a contract needs it")
        sizes = {"demand_kw": len(self.contract.demand), "meter": self.contract.n_registers}
        for name, size in sizes.items() if self._shows_meter else ():
            if (values := getattr(seen, name)) is not None and len(values) != size:
                raise InputError(f"{name} has {len(values)} numbers, but the contract needs {size}")

    def read(self, seen: Observation) -> Floats:
        """A meter at the start of the observation's step."""
        contract = self.contract
        if not contract.n_registers:
            return _NONE
        self.check(seen)
        minute = self.minute(seen.time or datetime.min)
        if self._shows_meter and seen.meter is not None:
            meter = seen.meter.copy()
            _machine_code(_begin)(contract, meter, _NONE, minute)
            return meter
        meter = np.empty(contract.n_registers)
        peaks_kw = _NONE if seen.peaks_kw is None else seen.peaks_kw
        _machine_code(_load)(contract, meter, peaks_kw, minute)
        if self._shows_meter and seen.demand_kw is not None:
            raise_floors(contract, meter, seen.demand_kw)
        return meter

    def show(self, meter: Floats, time: datetime) -> tuple[Floats | None, Floats | None]:
        """An observation's `demand_kw` and `meter`. The meter begins the step at `time`."""
        if not self._shows_meter:
            return None, None
        demand_kw = np.empty(len(self.contract.demand))
        _machine_code(_begin)(self.contract, meter, demand_kw, self.minute(time))
        return demand_kw, meter


@functools.cache
def _minutes_ahead(step_hours: float, n_steps: int) -> Integers:
    return np.rint(60 * step_hours * np.arange(n_steps)).astype(np.int64)


@functools.cache
def _machine_code(kernel: Callable[..., None]) -> Callable[..., None]:
    """Numba would take several times as long to look at a contract's types as to run these."""
    return bound(kernel, (), (NO_CHARGES, _NONE, _NONE, 0))


@compiled
def _begin(contract: PackedContract, meter: Floats, demand_kw: Floats, minute: int) -> None:
    move_to(contract, meter, minute)
    if len(demand_kw):
        fill_free_kw(contract, meter, demand_kw)


@compiled
def _load(contract: PackedContract, meter: Floats, daily_peaks_kw: Floats, minute: int) -> None:
    load_daily_peaks(contract, meter, daily_peaks_kw, minute)
