"""A tariff of the OpenEI Utility Rate Database, as the keys of our own `tariff` section.

Where the database is silent, docs/contracts.md has the conventions.
"""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.tariffs.contract import MOST_DEMAND_CHARGES
from gridmimic.tariffs.tables import MOST_RATCHET_MONTHS
from gridmimic.tariffs.urdb_record import Record, Tier, load_record

Keys = dict[str, Any]

_ENERGY_UNITS = {"kwh": "month", "kwh daily": "day", "kwh/kw": "kw", "kwh/kw daily": "kw_day"}
_FEE_UNITS = {"$/month": "per_month", "$/day": "per_day", "$/year": "per_year"}
_DAYS = (["weekdays"], ["weekend", "holiday"])  # the database knows no holidays
_NOT_MODELLED = {
    "coincidentratestructure": "a charge at the system's peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "fixedchargeeaaddl": "a fee for each further meter",
    "fueladjustmentsmonthly": "a monthly adjustment of the price",
}


class Urdb(NamedTuple):
    keys: Keys
    title: str
    warnings: tuple[str, ...]
    is_netted: bool  # by the tariff's own word
    demand_window_minutes: float | None


def read_urdb(path: Path) -> Urdb:
    record = load_record(path)
    try:
        rates = _rates(record)
        has_tiers_per_kw = any("kw" in tier["per"] for rate in rates for tier in rate["tiers"])
        demand = _flat_demand(record, has_tiers_per_kw) + _timed_demand(record)
        if len(demand) > MOST_DEMAND_CHARGES:
            raise InputError(
                f"demandratestructure and flatdemandstructure give {len(demand)} different "
                f"charges; the limit is {MOST_DEMAND_CHARGES}"
            )
        keys: Keys = {"rates": rates, "demand": demand, "currency": "USD"}
        keys |= {"fixed": _fixed(record), "minimum": _minimum(record)}
        rules = str(record.get("dgrules", "")).lower()
        is_netted = rules == "net metering" or record.get("usenetmetering") is True
        window_minutes = record.number("demandwindow") or None
        return Urdb(keys, record.title, _warnings(record), is_netted, window_minutes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _rates(record: Record) -> list[Keys]:
    structure = record.structure("energyratestructure")
    if not structure:
        raise InputError("energyratestructure is missing, so it has no price for energy")
    rates = []
    for period, windows in _windows(record.schedule("energy", len(structure))).items():
        tiers, higher = structure[period], []
        for lower, tier in itertools.pairwise(tiers):
            if lower.unit not in ("", *_ENERGY_UNITS):
                raise InputError(
                    f"{lower.key}.unit must be kWh, kWh daily, kWh/kW or kWh/kW daily, "
                    f"not {lower.unit!r}"
                )
            per = _ENERGY_UNITS[lower.unit or "kwh"]
            higher.append({"above_kwh": lower.top, "buy": tier.price, "per": per})
        prices = {"buy": tiers[0].price, "sell": tiers[0].sell, "tiers": higher, "period": period}
        rates += [window | prices for window in windows]
    return rates


def _flat_demand(record: Record, gives_kw: bool) -> list[Keys]:
    """Energy tiers per kW need the month's peak, even where that has no price."""
    structure, months = record.structure("flatdemandstructure"), defaultdict(list)
    periods = record.periods("flatdemandmonths", (12,), len(structure)) if structure else [0] * 12
    for month, period in enumerate(periods, 1):
        months[_blocks(structure[period]) if structure else ((None, 0.0),)].append(month)
    ratchet = _ratchet(record)
    return [
        {"name": "flat" if len(months) == 1 else f"flat {index}", "months": own}
        | _price_keys(blocks)
        | ({"ratchet": dict(ratchet)} if ratchet else {})
        for index, (blocks, own) in enumerate(months.items())
        if gives_kw or any(price for _, price in blocks)
    ]


def _timed_demand(record: Record) -> list[Keys]:
    """Periods with the same price are one charge, unless some month bills both."""
    if not (structure := record.structure("demandratestructure")):
        return []
    schedule = record.schedule("demand", len(structure))
    charges: list[tuple[Any, set[int], Keys]] = []
    for period, windows in _windows(schedule).items():
        blocks = _blocks(structure[period])
        months = {month for window in windows for month in window["months"]}
        for others, taken, charge in charges:
            if others == blocks and not taken & months:
                taken |= months
                charge["windows"] += windows
                charge["name"] = f"{charge['name']}, {period}"[:60]
                break
        else:
            if any(price for _, price in blocks):
                keys = {"name": f"period {period}", "windows": windows} | _price_keys(blocks)
                charges.append((blocks, months, keys))
    return [charge for *_, charge in charges]


def _blocks(tiers: list[Tier]) -> tuple[tuple[float | None, float], ...]:
    for tier in tiers:
        require_number(f"{tier.key}'s rate plus adj", tier.price)
    return tuple((tier.top if math.isfinite(tier.top) else None, tier.price) for tier in tiers)


def _price_keys(blocks: tuple[tuple[float | None, float], ...]) -> Keys:
    return {"blocks": blocks} if len(blocks) > 1 else {"price_per_kw": blocks[0][1]}


def _windows(schedule: np.ndarray) -> dict[int, list[Keys]]:
    """For each period in use, few windows that cover its hours."""
    months = defaultdict(list)
    for month, days in enumerate(schedule.transpose(1, 0, 2).tolist(), 1):
        weekday, weekend = map(_runs, days)
        for run in dict.fromkeys(weekday + weekend):
            kind = None if run in weekday and run in weekend else int(run in weekend)
            months[run, kind].append(month)
    windows = defaultdict(list)
    for ((period, *hours), kind), own in months.items():
        days = None if kind is None else _DAYS[kind]
        windows[period].append({"months": own, "days": days, "hours": hours})
    return dict(sorted(windows.items()))


def _runs(day: list[int]) -> list[tuple[int, int, int]]:
    """The period, first hour and end of each stretch of a day."""
    edges = [0, *(hour for hour in range(1, 24) if day[hour] != day[hour - 1]), 24]
    return [(day[first], first, stop) for first, stop in itertools.pairwise(edges)]


def _ratchet(record: Record) -> Keys:
    key = "demandratchetpercentage"
    shares = record.twelve(key) or [record.number(key := "lookbackpercent")] * 12
    for share in shares:
        require_number(f"{key}, a share,", share, high=1)
    n_months = record.number("lookbackrange") or 11
    require_number("lookbackrange", n_months, low=1, high=MOST_RATCHET_MONTHS)
    months = [month for month, flag in enumerate(record.twelve("lookbackmonths"), 1) if flag]
    one_or_all = shares if len(set(shares)) > 1 else shares[0]
    keys = {"share": one_or_all, "n_months": round(n_months), "months": months or None}
    return keys if any(shares) else {}


def _fixed(record: Record) -> Keys:
    if record.get("fixedchargefirstmeter") is not None:
        return _fee(record, "fixedchargefirstmeter", "fixedchargeunits", low=-math.inf)
    return _fee(record, "fixedmonthlycharge", "fixedchargeunits", low=-math.inf)


def _minimum(record: Record) -> Keys:
    key = "minmonthlycharge" if record.get("mincharge") is None else "mincharge"
    return _fee(record, "annualmincharge", unit="$/year") | _fee(record, key, "minchargeunits")


def _fee(record: Record, key: str, units: str = "", unit: str = "$/month", low: float = 0) -> Keys:
    if not (amount := record.number(key, low)):
        return {}
    unit = str(record.get(units) or unit).strip().lower()
    if unit not in _FEE_UNITS:
        raise InputError(f"{units} must be $/month, $/day or $/year, not {record.get(units)!r}")
    return {_FEE_UNITS[unit]: amount}


def _warnings(record: Record) -> tuple[str, ...]:
    warnings = [
        f"{record.spelling(key)} ({what}) is not modelled, and is left out of the bill"
        for key, what in _NOT_MODELLED.items()
        if record.has_amount(key)
    ]
    for kind, key in (("demandrate", "demandrateunit"), ("flatdemand", "flatdemandunit")):
        unit = str(record.get(key) or record.get("demandunits") or "kW")
        if record.has_amount(f"{kind}structure") and unit.lower() != "kw":
            named = record.spelling(key if record.get(key) else "demandunits")
            warnings.append(f"{named} ({unit!r}) is not modelled: its prices are taken as per kW")
    if any(
        len({tier.sell for tier in tiers}) > 1 for tiers in record.structure("energyratestructure")
    ):
        warnings.append("energyratestructure's sell differs by tier; export earns the first tier's")
    rules = str(record.get("dgrules", ""))
    if rules.lower() in ("buy all sell all", "net billing hourly"):
        warnings.append(f"dgrules ({rules!r}) is not modelled: each step's exchange is billed")
    return tuple(dict.fromkeys(warnings))
