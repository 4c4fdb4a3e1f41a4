"""What a controller sees, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridmimic.common.arrays import Floats, as_floats
from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.records import NO_BAND, NO_TIMERS, Ahead, Band, Setpoint, State

_SERIES = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
_N_POWERS = 3  # the series that cannot be negative come first


class _Tuple(NamedTuple):
    generator_kw: Floats
    grid_kw: float
    curtailment: float


class Action(_Tuple):
    """`grid_kw` is negative when sold; `curtailment` is the fraction of the load not served.

    It unpacks into these three. The protected plant also obeys `renewable_limit_kw`. An inverter
    with a band runs the battery at `battery_kw`, as far as the grid stays from `grid_min_kw` to
    `grid_max_kw`. Any other inverter holds `grid_kw`.
    """

    __slots__ = ()
    renewable_limit_kw: float | None = None
    battery_kw: float | None = None
    grid_min_kw: float | None = None
    grid_max_kw: float | None = None

    def __new__(
        cls,
        generator_kw: Floats,
        grid_kw: float,
        curtailment: float,
        renewable_limit_kw: float | None = None,
        battery_kw: float | None = None,
        grid_min_kw: float | None = None,
        grid_max_kw: float | None = None,
    ) -> "Action":
        fields, extras = (generator_kw, grid_kw, curtailment), {}
        if renewable_limit_kw is not None and renewable_limit_kw != math.inf:
            extras["renewable_limit_kw"] = renewable_limit_kw
        if not (battery_kw is grid_min_kw is grid_max_kw is None):
            extras |= _checked_band(battery_kw, grid_min_kw, grid_max_kw)
        if not extras:
            return tuple.__new__(cls, fields)
        action = tuple.__new__(_LongAction, fields)
        vars(action).update(extras)
        return action

    @classmethod
    def from_row(cls, row: Floats, renewable_limit_kw: float | None = None) -> "Action":
        *generator_kw, grid_kw, curtailment = row.tolist()
        return cls(np.array(generator_kw), grid_kw, curtailment, renewable_limit_kw)

    @classmethod
    def from_setpoint(cls, setpoint: Setpoint) -> "Action":
        return cls(*setpoint[:-1]).with_band(setpoint.band)

    def as_setpoint(self) -> Setpoint:
        numbers = float(self.grid_kw), float(self.curtailment), self.limit_kw
        return Setpoint(as_floats(self.generator_kw), *numbers, self.band)

    def as_row(self) -> list[float]:
        """The three parts, as datasets and the Gymnasium environment order them."""
        return [*self.generator_kw.tolist(), self.grid_kw, self.curtailment]

    def with_band(self, band: Sequence[float]) -> "Action":
        """From a band as kernels give it. For NaN, it stays as it is."""
        return self if math.isnan(band[0]) else Action(*self, self.renewable_limit_kw, *band)

    @property
    def limit_kw(self) -> float:
        """`renewable_limit_kw` as kernels take it: infinite for none."""
        return math.inf if self.renewable_limit_kw is None else float(self.renewable_limit_kw)

    @property
    def band(self) -> Band:
        """As kernels take it: NaN for none."""
        if self.battery_kw is None:
            return NO_BAND
        return Band._make(vars(self)[name] for name in Band._fields)

    def band_fields(self) -> dict[str, float]:
        """For an inverter with a band, to which a set-point is a band without width."""
        band = Band(0.0, self.grid_kw, self.grid_kw) if self.battery_kw is None else self.band
        return band._asdict()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple) or len(other) != len(self):
            return False
        fields: Any = zip(self, other, strict=True)
        has_same_extras = getattr(self, "__dict__", {}) == getattr(other, "__dict__", {})
        return has_same_extras and all(np.array_equal(own, theirs) for own, theirs in fields)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def _asdict(self) -> dict[str, Any]:
        """With a limit and a band if it has them, so that `Action(**values)` is the same."""
        return dict(zip(self._fields, self, strict=True)) | getattr(self, "__dict__", {})

    def _replace(self, **changes: Any) -> "Action":
        return Action(**self._asdict() | changes)


class _LongAction(Action):
    """Only these have a dictionary, which would slow every controller's step."""

    def __repr__(self) -> str:
        extras = "".join(f", {name}={value!r}" for name, value in vars(self).items())
        return f"{repr(Action(*self))[:-1]}{extras})"


def _checked_band(*values: Any) -> dict[str, float]:
    if None in values:
        missing = Band._fields[values.index(None)]
        raise InputError(f"{missing} is missing: a band has {', '.join(Band._fields)}")
    band = Band(*map(float, values))
    if not (math.isfinite(band.battery_kw) and band.grid_min_kw <= band.grid_max_kw):
        raise InputError(f"a band needs a finite battery_kw and grid_min_kw <= grid_max_kw: {band}")
    return band._asdict()


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Observation:
    """The state at a step's start, and forecasts from that step on.

    `generator_kw` holds the previous step's powers. Prices may run further than the forecasts.
    `held_hours` is how long each generator has been on, or off; None means long enough.
    `peaks_kw` has the month's highest import of each day so far, today's last.
    Under a contract, `demand_kw` has the import up to which each demand charge is paid for already.
    `meter` has all that the contract's meter has counted, and takes the place of those two.
    """

    soc_kwh: float
    generator_kw: Floats
    load_kw: Floats
    renewable_kw: Floats
    buy_price: Floats
    sell_price: Floats
    time: datetime | None
    held_hours: Floats | None
    peaks_kw: Floats | None
    demand_kw: Floats | None
    meter: Floats | None

    def __init__(
        self,
        soc_kwh: float,
        generator_kw: ArrayLike,
        load_kw: ArrayLike,
        renewable_kw: ArrayLike,
        buy_price: ArrayLike,
        sell_price: ArrayLike,
        time: datetime | None = None,
        held_hours: ArrayLike | None = None,
        peaks_kw: ArrayLike | None = None,
        demand_kw: ArrayLike | None = None,
        meter: ArrayLike | None = None,
    ) -> None:
        if type(soc_kwh) is not float or not math.isfinite(soc_kwh):
            require_number("soc_kwh", soc_kwh, low=-math.inf)
        if time is not None and not isinstance(time, datetime):
            raise InputError(f"time must be a datetime, not {time!r}")
        assign = object.__setattr__
        assign(self, "soc_kwh", float(soc_kwh))
        assign(self, "time", time)
        given = (generator_kw, load_kw, renewable_kw, buy_price, sell_price)
        for name, values in zip(_SERIES, given, strict=True):
            assign(self, name, _as_series(name, values))
        self._check()
        assign(self, "held_hours", None if held_hours is None else self._timers(held_hours))
        assign(self, "peaks_kw", None if peaks_kw is None else _as_peaks("peaks_kw", peaks_kw))
        assign(self, "demand_kw", None if demand_kw is None else _as_peaks("demand_kw", demand_kw))
        assign(self, "meter", None if meter is None else _as_registers(meter))

    @property
    def timers_hours(self) -> Floats:
        """`held_hours` as kernels take it."""
        return NO_TIMERS if self.held_hours is None else self.held_hours

    @property
    def state(self) -> State:
        return State(self.soc_kwh, self.generator_kw, self.timers_hours)

    @property
    def ahead(self) -> Ahead:
        return Ahead(self.load_kw, self.renewable_kw, self.buy_price, self.sell_price)

    def _timers(self, values: ArrayLike) -> Floats:
        hours = _as_series("held_hours", values)
        if len(hours) != len(self.generator_kw):
            raise InputError(
                f"held_hours has {len(hours)} generators, generator_kw {len(self.generator_kw)}"
            )
        if not all(each >= 0 for each in hours.tolist()):  # infinity is fine
            raise InputError(f"held_hours must be at least 0, not {hours.tolist()}")
        return hours

    def _check(self) -> None:
        n_steps = len(self.load_kw)
        if n_steps == 0:
            raise InputError("load_kw is empty")
        if len(self.renewable_kw) != n_steps:
            raise InputError(f"renewable_kw has {len(self.renewable_kw)} steps, load_kw {n_steps}")
        if len(self.buy_price) < n_steps:
            raise InputError(f"buy_price has {len(self.buy_price)} steps, load_kw {n_steps}")
        if len(self.sell_price) != len(self.buy_price):
            raise InputError(
                f"sell_price has {len(self.sell_price)} steps, buy_price {len(self.buy_price)}"
            )
        series, index = _first_fault(
            self.generator_kw, self.load_kw, self.renewable_kw, self.buy_price, self.sell_price
        )
        if series >= 0:
            name = _SERIES[series]
            low = 0.0 if series < _N_POWERS else -math.inf
            require_number(f"{name}[{index}]", float(getattr(self, name)[index]), low)


def _as_series(name: str, values: Any) -> Floats:
    # A copy, so that the caller's later writes cannot undo the checks, and so that kernels
    # always get the one array type that they were compiled for.
    try:
        series = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers") from None
    if series.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers")
    return series


def _as_registers(values: ArrayLike) -> Floats:
    meter = _as_series("meter", values)
    if not math.isfinite(sum(meter.tolist())):
        raise InputError("meter must hold finite numbers")
    return meter


def _as_peaks(name: str, values: ArrayLike) -> Floats:
    peaks_kw = _as_series(name, values)
    if not all(0 <= kw < math.inf for kw in peaks_kw.tolist()):
        raise InputError(f"{name} must be finite and at least 0, not {peaks_kw.tolist()}")
    return peaks_kw


@compiled
def _first_fault(
    generator_kw: Floats, load_kw: Floats, renewable_kw: Floats, buy: Floats, sell: Floats
) -> tuple[int, int]:
    for number, series in enumerate((generator_kw, load_kw, renewable_kw, buy, sell)):
        for index in range(len(series)):
            if not math.isfinite(series[index]) or (number < _N_POWERS and series[index] < 0):
                return number, index
    return -1, -1
