"""The microgrid and its safe set as frozen values that check themselves when built."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar

from gridmimic.errors import InputError

MAX_GENERATORS = 20


def require_number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and abs(value) < 1e300):  # `isfinite` would overflow on a huge integer
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value}")


def _require_non_negative(section: Any, *, optional: str = "") -> None:
    for field in fields(section):
        value = getattr(section, field.name)
        if not (field.name == optional and value is None):
            require_number(field.name, value)


def _require_positive(name: str, value: float) -> None:
    if value <= 0:
        raise InputError(f"{name} must be above 0, not {value}")


@dataclass(frozen=True)
class Generator:
    """`ramp_kw` and `fuel_quadratic` are per step; `running_cost` is per hour."""

    min_kw: float
    max_kw: float
    ramp_kw: float
    fuel_linear: float
    fuel_quadratic: float
    running_cost: float
    start_cost: float
    stop_cost: float

    def __post_init__(self) -> None:
        _require_non_negative(self)
        _require_positive("max_kw", self.max_kw)
        _require_positive("ramp_kw", self.ramp_kw)
        if self.min_kw > self.max_kw:
            raise InputError(f"min_kw ({self.min_kw}) is above max_kw ({self.max_kw})")


@dataclass(frozen=True)
class Battery:
    """`max_power_kw=None` means no limit."""

    min_kwh: float
    max_kwh: float
    max_power_kw: float | None
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_kw: float
    wear_cost: float

    def __post_init__(self) -> None:
        _require_non_negative(self, optional="max_power_kw")
        if self.min_kwh >= self.max_kwh:
            raise InputError(f"min_kwh ({self.min_kwh}) is not below max_kwh ({self.max_kwh})")
        if self.max_power_kw is not None:
            _require_positive("max_power_kw", self.max_power_kw)
        for name in ("charge_efficiency", "discharge_efficiency"):
            require_number(name, getattr(self, name), high=1)
            _require_positive(name, getattr(self, name))


@dataclass(frozen=True)
class Grid:
    """A limit of 0 makes an island."""

    max_power_kw: float

    def __post_init__(self) -> None:
        _require_non_negative(self)


@dataclass(frozen=True)
class Curtailment:
    """`penalty` is per kWh of load not served."""

    max_fraction: float
    penalty: float

    def __post_init__(self) -> None:
        _require_non_negative(self)
        require_number("max_fraction", self.max_fraction, high=1)


@dataclass(frozen=True)
class Microgrid:
    step_hours: float
    generators: tuple[Generator, ...]
    battery: Battery
    grid: Grid
    curtailment: Curtailment

    def __post_init__(self) -> None:
        require_number("step_hours", self.step_hours, high=24)
        _require_positive("step_hours", self.step_hours)
        if len(self.generators) > MAX_GENERATORS:
            raise InputError(
                f"generators has {len(self.generators)} entries; the limit is {MAX_GENERATORS}"
            )

    @property
    def n_generators(self) -> int:
        return len(self.generators)


def _require_alpha(alpha: float) -> None:
    require_number("alpha", alpha, low=-math.inf)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha}")


@dataclass(frozen=True)
class BandSafety:
    """Safe while the forecasts for the coming step are off by no more than these."""

    kind: ClassVar[str] = "band"
    alpha: float
    renewable_error_kw: float
    load_error_kw: float

    def __post_init__(self) -> None:
        _require_alpha(self.alpha)
        _require_non_negative(self)

    @property
    def error_kw(self) -> float:
        return self.renewable_error_kw + self.load_error_kw


@dataclass(frozen=True)
class RangeSafety:
    """Safe for any renewable power and load in these (minimum, maximum) ranges."""

    kind: ClassVar[str] = "range"
    alpha: float
    renewable_kw: tuple[float, float]
    load_kw: tuple[float, float]

    def __post_init__(self) -> None:
        _require_alpha(self.alpha)
        for name in ("renewable_kw", "load_kw"):
            bounds = getattr(self, name)
            if not isinstance(bounds, tuple | list) or len(bounds) != 2:
                raise InputError(f"{name} must be [minimum, maximum], not {bounds!r}")
            for bound in bounds:
                require_number(name, bound)
            if bounds[0] > bounds[1]:
                raise InputError(
                    f"{name} has its minimum {bounds[0]} above its maximum {bounds[1]}"
                )
            object.__setattr__(self, name, tuple(bounds))

    def disturbance_kw(self, curtailment: Curtailment) -> tuple[float, float]:
        """The least and the most that renewable power less served load can be."""
        return (
            self.renewable_kw[0] - self.load_kw[1],
            self.renewable_kw[1] - (1 - curtailment.max_fraction) * self.load_kw[0],
        )


Safety = BandSafety | RangeSafety
