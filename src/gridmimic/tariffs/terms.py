"""The `tariff` section of a site file or a configuration, as prices and a contract."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridmimic.common.checks import require_choice
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section, take_fields
from gridmimic.tariffs.charges import DemandCharge, PeakCharge, require_interval
from gridmimic.tariffs.contract import (
    METERINGS,
    MOST_WINDOWS,
    Contract,
    EnergyPeriod,
    EnergyTier,
    Fee,
    contract_of,
    require_tiers,
)
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.schedule import Rate
from gridmimic.tariffs.urdb import read_urdb
from gridmimic.tariffs.windows import Window

# The keys that stay when `tariff=OPTION` replaces the prices.
CHARGE_KEYS = (
    *("peak", "demand", "interval_minutes", "fixed", "minimum"),
    *("billing_day", "timezone", "currency"),
)
_NO_PEAK = {"n_days": 1, "price_per_kw": None, "tiers": None}


@dataclass(frozen=True)
class TieredRate(Rate):
    """Lines with the same prices are one period, unless `period` names them apart."""

    tiers: tuple[EnergyTier, ...] = ()
    period: str | int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_tiers(self.tiers)
        if self.buy is None and (self.tiers or self.period is not None):
            raise InputError("buy is missing, which tiers and period need")


@dataclass(frozen=True)
class _ContractKeys:
    peak: PeakCharge | None = None
    demand: tuple[DemandCharge, ...] = ()
    interval_minutes: int | None = None
    rates: tuple[TieredRate, ...] = ()
    metering: str = "net_billing"
    fixed: Fee | None = None
    minimum: Fee | None = None
    billing_day: int = 1

    def __post_init__(self) -> None:
        require_choice("metering", self.metering, METERINGS)
        require_interval(self.interval_minutes)


@dataclass(frozen=True)
class Terms:
    """A tariff has at most one of `peak` and `contract`: the first if that says all there is.

    `warnings` name what its URDB file has and the bill lacks.
    """

    prices: TariffSettings
    peak: PeakCharge | None = None
    contract: Contract | None = None
    title: str = ""
    warnings: tuple[str, ...] = ()
    demand_window_minutes: float | None = None  # as its URDB file gives it

    @property
    def charges(self) -> Contract | None:
        return self.contract or contract_of(self.peak)

    def warnings_at(self, step_minutes: int) -> list[str]:
        """With those that depend on the data's step."""
        contract, minutes = self.contract, self.demand_window_minutes
        warnings = [*self.warnings, *(contract.warnings(step_minutes) if contract else ())]
        if minutes and contract and contract.demand and minutes != step_minutes:
            outcome = f"too high; tariff.interval_minutes={minutes:g} applies it"
            warnings.append(
                f"demandwindow is {minutes:g} minutes, but peaks are taken over the data's steps "
                f"of {step_minutes}, so they are {'too low' if minutes < step_minutes else outcome}"
            )
        return warnings


def read_tariff(section: Mapping[str, Any]) -> Terms:
    """A key that is null is as if it were not there."""
    values = {key: value for key, value in section.items() if value is not None}
    if isinstance(peak := values.get("peak"), dict) and _NO_PEAK | peak == _NO_PEAK:
        del values["peak"]
    path = values.pop("urdb", None)
    if values.get("kind") != "urdb":
        if path is not None:
            raise InputError(f"tariff.urdb needs tariff.kind=urdb, not {values.get('kind')}")
        return _read(values)
    if not isinstance(path, str):
        raise InputError(f"tariff.urdb must name a file, not {path!r}")
    return _read_with_urdb(values, Path(path).expanduser())


def _read_with_urdb(values: dict[str, Any], path: Path) -> Terms:
    """The section may add demand charges and say how the meter counts, but restate no price."""
    urdb = read_urdb(path)
    own = {key: value for key, value in values.items() if value not in ([], {}, vars(Fee()))}
    for key in ("rates", "fixed", "minimum"):
        if key in own and urdb.keys[key]:
            raise InputError(f"tariff.{key} contradicts {path}, which has its own")
    more = read_section(_ContractKeys, {"demand": own.pop("demand", [])}, "tariff").demand
    earlier_kw = own.pop("earlier_peaks_kw", None)
    ratchets = [charge["ratchet"] for charge in urdb.keys["demand"] if "ratchet" in charge]
    if earlier_kw and not ratchets:
        raise InputError(f"tariff.earlier_peaks_kw needs a ratchet, and {path} has none")
    for ratchet in ratchets:
        ratchet["earlier_peaks_kw"] = earlier_kw or []
    terms = _read(urdb.keys | own | {"kind": "schedule"}, more)
    warnings = urdb.warnings
    if urdb.is_netted and "metering" not in own:
        warnings += ("dgrules says net metering, but net billing is the default metering",)
    return replace(
        terms,
        title=urdb.title,
        warnings=tuple(f"{path}: {each}" for each in warnings),
        demand_window_minutes=None if "interval_minutes" in own else urdb.demand_window_minutes,
    )


def _read(values: dict[str, Any], more: tuple[DemandCharge, ...] = ()) -> Terms:
    if values.pop("earlier_peaks_kw", None):
        raise InputError("tariff.earlier_peaks_kw is for kind=urdb; here it goes in a ratchet")
    for key, most in (("rates", MOST_WINDOWS), ("holidays", 1000), ("demand", MOST_WINDOWS)):
        if isinstance(values.get(key), list) and len(values[key]) > most:
            raise InputError(f"tariff.{key} has {len(values[key])} entries; the limit is {most}")
    given = take_fields(_ContractKeys, values)
    keys = read_section(_ContractKeys, given, "tariff")
    holidays = read_section(Contract, {"holidays": values.get("holidays", [])}, "tariff").holidays
    if keys.demand and values.get("kind") != "schedule":  # they are for the windows alone
        values.pop("holidays", None)
    prices = _prices(values, keys)
    demand = (*([keys.peak.as_demand_charge()] if keys.peak else ()), *keys.demand, *more)
    if keys.interval_minutes:
        demand = tuple(
            replace(each, interval_minutes=each.interval_minutes or keys.interval_minutes)
            for each in demand
        )
    periods = _periods(keys, prices)
    try:
        contract = Contract(
            demand,
            periods,
            keys.metering,
            keys.fixed or Fee(),
            keys.minimum or Fee(),
            keys.billing_day,
            prices.timezone,
        )
    except InputError as error:
        raise InputError(f"tariff.{error}") from None
    if contract == (contract_of(keys.peak) or Contract()):
        return Terms(prices, keys.peak)
    return Terms(prices, None, replace(contract, holidays=holidays))


def _prices(values: dict[str, Any], keys: _ContractKeys) -> TariffSettings:
    """What each step pays and earns. Under net metering, export earns the price to buy."""
    is_netted, lines = keys.metering == "net_metering", []
    for index, rate in enumerate(keys.rates):
        if is_netted and rate.sell is not None and rate.period is None:
            raise InputError(f"tariff.rates.{index}.sell has no use under net_metering")
        line = take_fields(Rate, dict(vars(rate)))
        lines.append(line | {"sell": rate.buy} if is_netted else line)
    prices = read_section(TariffSettings, values | {"rates": lines}, "tariff")
    if is_netted:
        return replace(prices, sell_fee=-prices.buy_fee, sell_tax_factor=prices.buy_tax_factor)
    return prices


def _periods(keys: _ContractKeys, prices: TariffSettings) -> tuple[EnergyPeriod, ...]:
    """With fees and taxes in their prices."""
    if keys.metering == "net_billing" and not any(rate.tiers for rate in keys.rates):
        return ()

    def billed(price: float) -> float:
        return (price + prices.buy_fee) * prices.buy_tax_factor

    periods: dict[Any, EnergyPeriod] = {}
    for index, rate in enumerate(keys.rates):
        if rate.buy is None:
            continue
        tiers = tuple(replace(tier, buy=billed(tier.buy)) for tier in rate.tiers)
        own = EnergyPeriod((), billed(rate.buy), tiers)
        key = own if rate.period is None else rate.period
        period = periods.get(key, own)
        if replace(period, windows=()) != own:
            raise InputError(f"tariff.rates.{index} gives period {rate.period!r} other prices")
        window = Window(months=rate.months, days=rate.days, hours=rate.hours)
        periods[key] = replace(period, windows=(*period.windows, window))
    return tuple(periods.values())
