"""A tariff in words, so that a user can hold it against the contract."""

import calendar
from collections.abc import Iterable, Sequence
from itertools import groupby

from gridmimic.tariffs.charges import DemandCharge, Ratchet
from gridmimic.tariffs.contract import Contract, EnergyPeriod, Fee
from gridmimic.tariffs.terms import Terms
from gridmimic.tariffs.windows import DAYS, Window

_TIER_UNITS = {
    "month": "kWh a month",
    "day": "kWh a day",
    "kw": "kWh a month per billed kW",
    "kw_day": "kWh a day per billed kW",
}
_DAY_GROUPS = {0b1111111: "every day", 0b0011111: "weekdays", 0b1100000: "weekends"}


def describe_terms(terms: Terms, step_minutes: int) -> list[str]:
    prices, contract = terms.prices, terms.charges or Contract()
    clock = f"the clock of {prices.timezone}" if prices.timezone else "the site's clock"
    heading = [terms.title, prices.currency and f"in {prices.currency}", f"on {clock}"]
    lines = [f"tariff: {', '.join(filter(None, heading))}"]
    if contract.billing_day != 1:
        lines.append(f"a billing month starts on day {contract.billing_day}")
    if holidays := prices.holidays or contract.holidays:
        lines.append(f"holidays: {len(holidays)}, from {min(holidays)} to {max(holidays)}")
    if contract.is_netted:
        lines.append("net metering: a period's surplus is kept for it until the year ends")
    else:
        lines.append("net billing: each step's import is paid for, and its export is sold")
    lines += dict.fromkeys(_tiers(period) for period in contract.periods if period.tiers)
    for number, (name, charge) in enumerate(zip(contract.names, contract.demand, strict=True), 1):
        lines += _demand(f"demand charge {number} ({name})", charge, step_minutes, bool(holidays))
    if not contract.demand:
        lines.append("no demand charge")
    for name, fee in (("fixed fee", contract.fixed), ("minimum bill", contract.minimum)):
        if fee.is_paid:
            lines.append(f"{name}: {_fee(fee)}")
    return [lines[0], *(f"  {line}" for line in lines[1:])]


def month_ranges(months: Iterable[int]) -> str:
    """Months count from 1. For example "Jan-May, Oct"."""
    ranges = []
    for _, pairs in groupby(enumerate(sorted(set(months))), lambda pair: pair[1] - pair[0]):
        names = [calendar.month_abbr[month] for _, month in pairs]
        ranges.append("-".join(dict.fromkeys([names[0], names[-1]])))
    return ", ".join(ranges)


def day_names(bits: int, has_holidays: bool) -> str:
    """For the bits of a `Window.line`."""
    week = bits & 0b1111111
    each_day = [name.title() for index, name in enumerate(DAYS) if week >> index & 1]
    names = [_DAY_GROUPS[week]] if week in _DAY_GROUPS else each_day
    if has_holidays and bits != 0b11111111:
        return (
            ", ".join([*names, "holidays"]) if bits != week else f"{', '.join(names)} (no holiday)"
        )
    return ", ".join(names) or "holidays"


def _tiers(period: EnergyPeriod) -> str:
    higher = (f"{t.buy:g} above {t.above_kwh:,g} {_TIER_UNITS[t.per]}" for t in period.tiers)
    return f"energy tiers: {period.buy:g} per kWh, {', '.join(higher)}"


def _demand(title: str, charge: DemandCharge, step_minutes: int, has_holidays: bool) -> list[str]:
    minutes = max(charge.interval_minutes or 0, step_minutes)
    power = f"the month's highest {minutes} minutes"
    if charge.n_days > 1:
        power = f"the mean of the {charge.n_days} highest daily peaks over {minutes} minutes"
    if charge.floor_kw:
        power += f", and on at least {charge.floor_kw:,g} kW"
    details = [f"on {power}", *_windows(charge.metered, charge.billed_months, has_holidays)]
    if charge.ratchet:
        details.append(_ratchet(charge.ratchet))
    return [f"{title}: {_demand_price(charge)}", *(f"  {line}" for line in details)]


def _demand_price(charge: DemandCharge) -> str:
    if charge.price_per_kw is not None:
        return f"{charge.price_per_kw:g} per kW"
    *lower, (_, last) = charge.tiers or charge.blocks or ()
    unit, edge = (
        "" if charge.tiers else " per kW",
        "below" if charge.tier_edge == "upper" else "up to",
    )
    steps = [f"{amount:g}{unit} {edge} {kw:,g} kW" for kw, amount in lower]
    return ("a fee of " if charge.tiers else "") + ", ".join([*steps, f"{last:g}{unit} beyond"])


def _windows(windows: Sequence[Window], billed: Sequence[int], has_holidays: bool) -> list[str]:
    lines = []
    for window in windows:
        if months := set(window.months or billed) & set(billed):
            _, days, first, n_minutes = window.line
            ends = (first, (first + n_minutes - 1) % 1440 + 1)
            hours = " to ".join(f"{minute // 60:02d}:{minute % 60:02d}" for minute in ends)
            lines.append(f"{month_ranges(months)}: {day_names(days, has_holidays)}, {hours}")
    return lines


def _ratchet(ratchet: Ratchet) -> str:
    shares = " to ".join(dict.fromkeys(f"{100 * f(ratchet.shares):g}%" for f in (min, max)))
    text = f"ratchet: at least {shares} of the highest peak of the {ratchet.n_months} months before"
    if ratchet.months:
        text += f", counting {month_ranges(ratchet.months)}"
    return f"{text}; {len(ratchet.earlier_peaks_kw) or 'no'} earlier peak(s) given"


def _fee(fee: Fee) -> str:
    amounts = {"month": fee.per_month, "day": fee.per_day, "year": fee.per_year}
    return " and ".join(f"{amount:,g} a {unit}" for unit, amount in amounts.items() if amount)
