"""All that a contract bills beyond each step's own price per kWh, and its calendar."""

import functools
import zlib
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from gridmimic.common.checks import require_choice, require_count, require_number
from gridmimic.common.errors import InputError
from gridmimic.tariffs.calendar import day_number
from gridmimic.tariffs.charges import MOST_TIERS, DemandCharge, PeakCharge
from gridmimic.tariffs.clock import zone_of
from gridmimic.tariffs.tables import (
    ENERGY_PERIOD,
    N_COMMON,
    N_PER_PERIOD,
    NO_CHARGES,
    Charge,
    PackedContract,
)
from gridmimic.tariffs.windows import Window

METERINGS = ("net_billing", "net_metering")
MOST_DEMAND_CHARGES = 24  # their windows are the bits of one number in single precision
MOST_PERIODS = 64
MOST_WINDOWS = 600  # a URDB schedule can change in each of 576 hours
TIER_UNITS = ("month", "day", "kw", "kw_day")


@dataclass(frozen=True)
class EnergyTier:
    """The price above so many kWh of the month. These may be per day, per billed kW, or both."""

    above_kwh: float
    buy: float
    per: str = "month"

    def __post_init__(self) -> None:
        require_number("above_kwh", self.above_kwh)
        require_choice("per", self.per, TIER_UNITS)


@dataclass(frozen=True)
class EnergyPeriod:
    """Hours with one price, which are netted together. `buy` holds below the first of `tiers`.

    Tiers count the month's kWh over all periods, and each period gets its share of each tier.
    """

    windows: tuple[Window, ...]
    buy: float
    tiers: tuple[EnergyTier, ...] = ()

    def __post_init__(self) -> None:
        require_tiers(self.tiers)

    def add_to(self, contract: PackedContract) -> PackedContract:
        tops = [(t.above_kwh, "day" in t.per, "kw" in t.per) for t in self.tiers] + [(np.inf, 0, 0)]
        prices = [self.buy, *(tier.buy for tier in self.tiers)]
        rows = [(top, price, *scales) for (top, *scales), price in zip(tops, prices, strict=True)]
        own = contract.n_registers, len(contract.tiers), len(contract.tiers) + len(self.tiers)
        lines = [(*window.line, -1 - len(contract.periods)) for window in self.windows]
        return contract._replace(
            n_registers=contract.n_registers + N_PER_PERIOD,
            periods=np.append(contract.periods, np.array([own], ENERGY_PERIOD)),
            tiers=np.vstack([contract.tiers, *rows]),
            lines=np.vstack([contract.lines, *lines]),
        )


def require_tiers(tiers: tuple[EnergyTier, ...]) -> None:
    require_number("tiers' number", len(tiers), high=MOST_TIERS)
    highest: dict[str, float] = {}
    for index, tier in enumerate(tiers):
        if tier.above_kwh <= highest.get(tier.per, -1.0):
            raise InputError(f"tiers.{index}.above_kwh must be above {highest[tier.per]:g}")
        highest[tier.per] = tier.above_kwh


@dataclass(frozen=True)
class Fee:
    """A part of a month pays `per_month` in full, and `per_day` for each date that it touches."""

    per_month: float = 0.0
    per_day: float = 0.0
    per_year: float = 0.0

    @property
    def is_paid(self) -> bool:
        return self != Fee()


@dataclass(frozen=True)
class Contract:
    """`periods` are listed only where tiers or net metering need them.

    A twelfth of a fixed fee `per_year` is paid each month. A minimum `per_year` is settled in
    December. A billing month starts on `billing_day`, and has the name of that day's month.
    """

    demand: tuple[DemandCharge, ...] = ()
    periods: tuple[EnergyPeriod, ...] = ()
    metering: str = "net_billing"
    fixed: Fee = field(default=Fee())
    minimum: Fee = field(default=Fee())
    billing_day: int = 1
    timezone: str | None = None
    holidays: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        require_choice("metering", self.metering, METERINGS)
        require_count("billing_day", self.billing_day, low=1, high=31)
        for name, amount in vars(self.minimum).items():
            require_number(f"minimum.{name}", amount)
        if self.timezone is not None:
            zone_of(self.timezone)
        for key, what, count, most in (
            ("demand", "charges", len(self.demand), MOST_DEMAND_CHARGES),
            ("demand", "windows", sum(len(each.metered) for each in self.demand), MOST_WINDOWS),
            ("rates", "periods", len(self.periods), MOST_PERIODS),
        ):
            if count > most:
                raise InputError(f"{key} has {count} {what}; the limit is {most}")
        if self.is_netted and not self.periods:
            raise InputError("metering=net_metering needs a schedule's rates to net within")
        if self.has_tiers_per_kw and not self.demand:
            raise InputError("rates has tiers per kW, which need a demand charge to give the kW")

    @property
    def is_netted(self) -> bool:
        return self.metering == "net_metering"

    @property
    def has_tiers_per_kw(self) -> bool:
        return any("kw" in tier.per for period in self.periods for tier in period.tiers)

    @property
    def is_monthly(self) -> bool:
        """Whether what a step costs depends on the rest of its month."""
        return bool(self.demand or self.periods) or self.minimum.is_paid

    @property
    def names(self) -> list[str]:
        """Of the demand charges."""
        return [each.name or f"demand.{index}" for index, each in enumerate(self.demand)]

    def require_step(self, step_hours: float) -> None:
        step_minutes = round(60 * step_hours)
        if abs(60 * step_hours - step_minutes) > 0.01 * step_minutes:
            raise InputError(
                f"a contract needs steps of whole minutes, not {60 * step_hours:g}; "
                "resample the data (data.step)"
            )
        for name, charge in zip(self.names, self.demand, strict=True):
            minutes = charge.interval_minutes or 0
            if minutes > step_minutes and minutes % step_minutes:
                raise InputError(
                    f"the interval_minutes of {name!r} ({minutes}) is no whole number of the "
                    f"data's steps of {step_minutes} minutes; resample the data (data.step)"
                )

    def warnings(self, step_minutes: int) -> list[str]:
        intervals = [each.interval_minutes or step_minutes for each in self.demand]
        if (shortest := min(intervals, default=step_minutes)) >= step_minutes:
            return []
        return [
            f"demand is metered over {shortest} minutes, but the data has steps of {step_minutes}, "
            "so its peaks and demand charges are too low"
        ]


@functools.lru_cache(maxsize=32)
def contract_of(peak: PeakCharge | None) -> Contract | None:
    return Contract((peak.as_demand_charge(),)) if peak else None


@functools.lru_cache(maxsize=32)
def pack_contract(contract: Contract | None, step_hours: float) -> PackedContract:
    if contract is None:
        return NO_CHARGES
    fixed, minimum = contract.fixed, contract.minimum
    packed = NO_CHARGES._replace(
        n_registers=N_COMMON,
        step_minutes=round(60 * step_hours),
        billing_day=contract.billing_day,
        is_netted=contract.is_netted,
        fixed=(fixed.per_month + fixed.per_year / 12, float(fixed.per_day)),
        minimum=(float(minimum.per_month), float(minimum.per_day), float(minimum.per_year)),
        holidays=np.array(list(map(day_number, contract.holidays)), np.int64),
    )
    charges: tuple[Charge, ...] = (*contract.periods, *contract.demand)
    for charge in charges:
        packed = charge.add_to(packed)
    return packed


def meter_id(contract: Contract, step_hours: float) -> int:
    """The same for two contracts whose meters count the same things, whatever their prices.

    It is never 0.
    """
    packed = pack_contract(contract, step_hours)
    demand = packed.demand[["first", "earlier", "stop", "interval_minutes"]].tolist()
    clock = contract.billing_day, contract.timezone, contract.metering
    return zlib.crc32(repr((packed.lines.tolist(), demand, clock)).encode()) >> 1 | 1
