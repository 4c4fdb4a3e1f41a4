"""The microgrid and its safe set as frozen values that check themselves when built."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from gridmimic.common.checks import require_choice, require_number, require_positive
from gridmimic.common.errors import InputError
from gridmimic.tariffs.charges import DemandCharge, PeakCharge
from gridmimic.tariffs.contract import Contract, contract_of

MAX_GENERATORS = 20
PLANTS = ("paper", "protected")
INVERTERS = ("set_point", "band")
_PENALTY_FACTOR = 20  # unserved load by default, against the dearest way to serve it


def _require_non_negative(section: Any, *optional: str) -> None:
    for field in fields(section):
        value = getattr(section, field.name)
        if not (field.name in optional and value is None):
            require_number(field.name, value)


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
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0

    def __post_init__(self) -> None:
        _require_non_negative(self)
        require_positive("max_kw", self.max_kw)
        require_positive("ramp_kw", self.ramp_kw)
        if self.min_kw > self.max_kw:
            raise InputError(f"min_kw ({self.min_kw:.10g}) is above max_kw ({self.max_kw:.10g})")

    def full_load_price(self, step_hours: float) -> float:
        """What a kWh costs at full power, once the generator runs."""
        fuel = self.fuel_linear + self.fuel_quadratic * step_hours * self.max_kw
        return fuel + self.running_cost / self.max_kw


@dataclass(frozen=True)
class Battery:
    """`max_power_kw=None` means no limit. It holds for each direction that has none of its own.

    The charge below `reserve_kwh` is for load that would otherwise go unserved.
    """

    min_kwh: float
    max_kwh: float
    max_power_kw: float | None
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_kw: float
    wear_cost: float
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    reserve_kwh: float = 0.0

    def __post_init__(self) -> None:
        limits = ("max_power_kw", "max_charge_kw", "max_discharge_kw")
        _require_non_negative(self, *limits)
        for name in ("min_kwh", "reserve_kwh"):
            if (kwh := getattr(self, name)) >= self.max_kwh:
                raise InputError(f"{name} ({kwh:.10g}) is not below max_kwh ({self.max_kwh:.10g})")
        for name in limits:
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        for name in ("charge_efficiency", "discharge_efficiency"):
            require_positive(name, getattr(self, name), high=1)

    @property
    def lowest_kwh(self) -> float:
        """The least charge that a controller may plan for."""
        return max(self.min_kwh, self.reserve_kwh)

    @property
    def charge_limit_kw(self) -> float:
        return self.max_charge_kw or self.max_power_kw or math.inf

    @property
    def discharge_limit_kw(self) -> float:
        return self.max_discharge_kw or self.max_power_kw or math.inf


@dataclass(frozen=True)
class Grid:
    """A limit of 0 makes an island. Export has the same limit, unless it has its own."""

    max_power_kw: float
    max_export_kw: float | None = None

    def __post_init__(self) -> None:
        _require_non_negative(self, "max_export_kw")

    @property
    def export_limit_kw(self) -> float:
        return self.max_power_kw if self.max_export_kw is None else self.max_export_kw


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
    """`unserved_penalty` is per kWh.

    `contract`, or its short form `peak`, is the tariff's, but plans and policies need it.
    """

    step_hours: float
    generators: tuple[Generator, ...]
    battery: Battery
    grid: Grid
    curtailment: Curtailment
    plant: str = "paper"
    unserved_penalty: float | None = None
    peak: PeakCharge | None = None
    contract: Contract | None = None
    inverter: str = "set_point"

    def __post_init__(self) -> None:
        require_positive("step_hours", self.step_hours, high=24)
        if len(self.generators) > MAX_GENERATORS:
            raise InputError(
                f"generators has {len(self.generators)} entries; the limit is {MAX_GENERATORS}"
            )
        require_choice("plant", self.plant, PLANTS)
        require_choice("inverter", self.inverter, INVERTERS)
        if self.unserved_penalty is not None:
            require_positive("unserved_penalty", self.unserved_penalty)
        if not self.is_protected and (key := next(self._protected_keys(), None)):
            raise InputError(f"{key} needs microgrid.plant=protected")
        if self.peak and self.contract:
            raise InputError("peak and contract: give only one, with the peak among its demand")

    @property
    def n_generators(self) -> int:
        return len(self.generators)

    @property
    def is_protected(self) -> bool:
        return self.plant == "protected"

    @property
    def has_band(self) -> bool:
        return self.inverter == "band"

    @property
    def charges(self) -> Contract | None:
        """All that the meter bills."""
        return self.contract or contract_of(self.peak)

    @property
    def demand_charges(self) -> tuple[DemandCharge, ...]:
        return self.charges.demand if self.charges else ()

    @property
    def is_billed_monthly(self) -> bool:
        return self.charges is not None and self.charges.is_monthly

    @property
    def timezone(self) -> str | None:
        """The meter's, if it is not on the site's clock."""
        return self.contract.timezone if self.contract else None

    @property
    def has_timers(self) -> bool:
        return any(g.min_up_hours or g.min_down_hours for g in self.generators)

    def with_unserved_penalty(self, dearest_price: float) -> "Microgrid":
        """Fill in a missing penalty: a power of ten well above every way to serve a kWh."""
        if not self.is_protected or self.unserved_penalty is not None:
            return self
        prices = [abs(dearest_price), self.curtailment.penalty, self.battery.wear_cost]
        prices += [g.full_load_price(self.step_hours) for g in self.generators]
        least = _PENALTY_FACTOR * (max(prices) or 1.0)
        # Or shedding the peak step's load would pay.
        per_kw = sum(charge.steepest_price_per_kw for charge in self.demand_charges)
        least = max(least, 2 * per_kw / self.step_hours)
        return replace(self, unserved_penalty=10.0 ** math.ceil(math.log10(least)))

    def _protected_keys(self) -> Iterator[str]:
        """The keys in use that the paper's plant has no rule for."""
        values = {
            "grid.max_export_kw": self.grid.max_export_kw,
            "battery.max_charge_kw": self.battery.max_charge_kw,
            "battery.max_discharge_kw": self.battery.max_discharge_kw,
            "battery.reserve_kwh": self.battery.reserve_kwh or None,
            "unserved_penalty": self.unserved_penalty,
            "peak (tariff.peak)": self.peak,
            "contract": self.contract,
            "inverter=band": self.has_band or None,
        }
        for index, generator in enumerate(self.generators):
            for name in ("min_up_hours", "min_down_hours"):
                values[f"generators.{index}.{name}"] = getattr(generator, name) or None
        return (key for key, value in values.items() if value is not None)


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
                    f"{name} has its minimum {bounds[0]:g} above its maximum {bounds[1]:g}"
                )
            object.__setattr__(self, name, tuple(bounds))

    def disturbance_kw(self, curtailment: Curtailment) -> tuple[float, float]:
        """The least and the most that renewable power less served load can be."""
        return (
            self.renewable_kw[0] - self.load_kw[1],
            self.renewable_kw[1] - (1 - curtailment.max_fraction) * self.load_kw[0],
        )


Safety = BandSafety | RangeSafety
