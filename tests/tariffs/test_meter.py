"""The meter, against bills worked by hand and a plain copy of the contract's rules."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmimic.common.errors import InputError
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.calendar import day_number
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.clock import clock_minute
from gridmimic.tariffs.contract import Contract, pack_contract
from gridmimic.tariffs.daily_peaks import DailyPeaks
from gridmimic.tariffs.meter import cap_kw, fill_free_kw, load_daily_peaks

TIERS = ((2, 80), (5, 150), (10, 250))
MARCH = [datetime(2025, 3, day) for day in range(1, 32)]


def contract_with(charges):
    return Contract(tuple(charge.as_demand_charge() for charge in charges))


def meter_after(charges, daily_kw):
    contract = pack_contract(contract_with(charges), 1.0)
    meter = np.full(contract.n_registers, np.nan)
    load_daily_peaks(contract, meter, np.array(daily_kw, float), clock_minute(MARCH[20]))
    return contract, meter


def fees(charges, times, grid_kw):
    minutes = np.array(list(map(clock_minute, times[: len(grid_kw)])))
    months = monthly_bills(contract_with(charges), 1.0, minutes, grid_kw, np.zeros(len(grid_kw)))
    return {month.name: month.bill.demand for month in months}


@pytest.mark.parametrize(
    ("charge", "peaks_kw", "fee"),
    [
        (PeakCharge(price_per_kw=10), [3, 7, 5], 70),
        (PeakCharge(3, price_per_kw=10), [3, 7, 5, 6], 60),
        (PeakCharge(3, price_per_kw=10), [3, 7], 50),
        (PeakCharge(3, price_per_kw=9), [6], 54),
        (PeakCharge(2, tiers=((2, 80), (5, 150), (10, 250))), [4, 6, 1], 150),
        (PeakCharge(1, tiers=((2, 80), (5, 150), (10, 250))), [5.01], 250),
        (PeakCharge(1, tiers=((2, 80), (5, 150))), [99], 150),
    ],
)
def test_a_months_fee_by_hand(charge, peaks_kw, fee):
    assert fees([charge], MARCH, peaks_kw) == {"2025-03": fee}


@pytest.mark.parametrize(
    "values", [{}, {"price_per_kw": 1, "tiers": ((1, 1),)}, {"tiers": ((5, 1), (2, 2))}]
)
def test_a_peak_charge_that_is_no_contract_is_refused(values):
    with pytest.raises(InputError, match="tiers"):
        PeakCharge(**values)


def test_charges_add_up_and_the_strictest_caps():
    charges = [
        PeakCharge(2, tiers=TIERS),
        PeakCharge(price_per_kw=10),
        PeakCharge(3, tiers=((4, 1), (9, 2))),
    ]
    assert fees(charges, MARCH, [4, 6, 1]) == {"2025-03": 150 + 60 + 1}
    assert cap_kw(*meter_after(charges, [1]), 3.0) == 3
    assert cap_kw(*meter_after(charges[::2], [1]), 3.0) == 4
    free_kw = np.empty(3)
    fill_free_kw(*meter_after(charges, [4, 6, 2, 1]), free_kw)
    assert free_kw.tolist() == [4, 6, 2]


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 31), st.integers(1, 400))
def test_each_month_pays_for_the_mean_of_its_highest_days(seed, n_days, n_steps):
    random = np.random.default_rng(seed)
    hours = np.cumsum(random.choice([1, 6, 50], n_steps, p=[0.5, 0.45, 0.05])).tolist()
    times = [datetime(2024, 12, 20) + timedelta(hours=each) for each in hours]
    grid_kw, months = random.normal(2, 3, n_steps), {}
    for time, kw in zip(times, grid_kw, strict=True):
        days = months.setdefault(f"{time:%Y-%m}", {})
        days[time.day] = max(days.get(time.day, 0), kw)
    expected = {name: 7 * np.mean(sorted(days.values())[-n_days:]) for name, days in months.items()}
    assert fees([PeakCharge(n_days, price_per_kw=7)], times, grid_kw) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tiers", "n_days", "daily_kw", "aim_kw", "expected_kw"),
    [
        ((), 1, [3, 7, 2], 4, 7),  # the month's peak is paid for
        ((), 1, [3, 2], 4, 4),
        ((), 3, [9, 0], 4, 1.5),  # 9, 1.5 and 1.5 have a mean of 4
        ((), 3, [9, 0], 1, 0),
        (TIERS, 3, [0], 2.1, 5),
        (TIERS, 3, [5.6, 4, 0], 3, 4.7),
        (TIERS, 3, [5, 5, 5.6], 3, 10),  # the tier is lost, so all of the next is free
        (TIERS[:2], 1, [0], 3, np.inf),  # above the last tier its fee holds
    ],
)
def test_the_cap_by_hand(tiers, n_days, daily_kw, aim_kw, expected_kw):
    tiers += ((20, 490),) * (len(tiers) == 3)
    charge = PeakCharge(n_days, None if tiers else 1, tiers)
    assert cap_kw(*meter_after([charge], daily_kw), float(aim_kw)) == pytest.approx(expected_kw)


def test_peaks_are_kept_by_day_and_forgotten_at_the_months_end():
    peaks, seen = DailyPeaks(), []
    for stamp, kw in [("01-30", 3), ("01-30", 2), ("01-31", -1), ("02-01", 4)]:
        day = day_number(date.fromisoformat(f"2025-{stamp}"))
        peaks.record(day, kw)
        seen.append(peaks.of_month(day))
    assert seen == [[3], [3], [3, 0], [4]]
