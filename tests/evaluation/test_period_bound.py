"""The bound on a whole period's bill."""

import itertools
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from gridmimic.data.scenarios import Scenario
from gridmimic.evaluation.bound import period_bound
from gridmimic.expert import period
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.clock import clock_minute
from gridmimic.tariffs.terms import read_tariff
from made_up import flat_scenario
from made_up_contracts import random_tariff
from random_problems import random_protected_problem
from support import default_microgrid

HOUSE = Microgrid(
    12.0, (), Battery(0, 12, None, 1, 1, 0, 0), Grid(20, 0), Curtailment(0, 0), "protected", 100
)


def half_days(load_kw, buy, start=datetime(2025, 1, 30), soc_kwh=0.0, **more):
    load_kw, zeros = np.array(load_kw, float), np.zeros(len(load_kw))
    return Scenario(
        "", start, soc_kwh, len(zeros), 12.0, load_kw, zeros, zeros + buy, zeros, **more
    )


def test_charge_is_carried_into_the_next_month_and_the_last_is_free_unless_asked_for():
    scenario = half_days([1] * 6, [0.2, 0.2, 0.2, 0.1, 0.3, 0.2], soc_kwh=12.0)
    bound = period_bound(HOUSE, scenario)
    assert bound.exact
    assert bound.months["month"].to_list() == ["2025-01", "2025-02"]
    assert bound.months["energy"].to_list() == pytest.approx([12 * (0.4 + 0.2), 12 * 0.2])
    assert bound.trajectory["soc_kwh"][4] == 12
    assert period_bound(HOUSE, scenario, last_kwh=12).cost == pytest.approx(bound.cost + 12 * 0.2)


def test_peaks_are_billed_by_calendar_month_across_a_gap():
    scenario = half_days([1, 3, 1, 5], 0.1, jumps=((2, datetime(2025, 3, 5)),))
    bound = period_bound(replace(HOUSE, peak=PeakCharge(price_per_kw=10)), scenario)
    assert bound.exact
    assert bound.months["month"].to_list() == ["2025-01", "2025-03"]
    assert bound.months["peak"].to_list() == pytest.approx([20, 40], abs=1e-3)
    assert bound.cost == pytest.approx(60 + 1.2 * 10)


@pytest.mark.parametrize(("n_days", "fee"), [(1, 250), (3, 150), (9, 150)])
def test_tiers_on_the_mean_of_the_highest_days(n_days, fee):
    # The battery takes 1 kW off each evening, which leaves daily peaks of 7, 4 and 4.
    peak = PeakCharge(n_days, tiers=((2, 80), (5, 150), (10, 250)))
    scenario = half_days([0, 8, 0, 5, 0, 5], 0.1, start=datetime(2025, 1, 1))
    bound = period_bound(replace(HOUSE, peak=peak), scenario)
    assert bound.months.select("peak", "energy").row(0) == pytest.approx((fee, 1.2 * 18))


@pytest.mark.parametrize("most_cells", [1, 1000])
def test_random_periods_against_the_best_plan(monkeypatch, most_cells):
    monkeypatch.setattr(period, "_MOST_CELLS", most_cells)
    n_exact = 0
    for seed in range(48):
        microgrid, seen, _ = random_protected_problem(seed, int(seed % 5 == 0), 8)
        seen = replace(seen, generator_kw=0 * seen.generator_kw, held_hours=None, peaks_kw=None)
        best = Expert(microgrid, None, 8, SolverSettings("highs")).solve(seen)
        scenario = Scenario("", seen.time, seen.soc_kwh, 8, microgrid.step_hours, *seen.ahead)
        # The expert leaves out the fee of a month without import.
        n_months = len({time.month for time in scenario.times()[:-1]})
        bill = best.cost + n_months * (
            microgrid.peak.tiers[0][1] if microgrid.peak and microgrid.peak.tiers else 0
        )
        bound = period_bound(microgrid, scenario)
        assert bound.cost <= bill + 1e-5 + 1e-6 * abs(bill), seed
        if bound.exact:
            assert bound.cost == pytest.approx(bill, rel=3e-4, abs=1e-5), seed
        n_exact += bound.exact
    assert n_exact >= 24


def test_the_papers_plant_may_have_no_plan():
    assert period_bound(default_microgrid(0), flat_scenario(4, load_kw=90_000)) is None


def under(tariff):
    prices = {"kind": "schedule", "rates": [{"buy": 0.1}]}
    return replace(HOUSE, contract=read_tariff(prices | tariff).contract)


@pytest.mark.parametrize(
    ("tariff", "cost"),
    [
        # The battery takes 1 kW off each afternoon: January's 5 kW, and February's 1 kW.
        ({"demand": [{"price_per_kw": 10, "hours": [12, 24]}]}, 7.2 + 40),
        ({"demand": [{"price_per_kw": 10, "ratchet": {"share": 0.5}}]}, 7.2 + 40 + 20),
        ({"demand": [{"blocks": [[1, 10], [None, 2]], "floor_kw": 2}]}, 7.2 + 16 + 12),
        ({"rates": [{"buy": 0.1, "tiers": [{"above_kwh": 20, "buy": 0.3}]}]}, 7.2 + 40 * 0.2),
        ({"minimum": {"per_month": 5}, "fixed": {"per_day": 1}}, 6 + 1 + 5),
    ],
)
def test_a_contracts_bound_by_hand(tariff, cost):
    bound = period_bound(under(tariff), half_days([0, 5, 0, 1], 0.1, datetime(2025, 1, 31)))
    assert (bound.cost, bound.exact) == (pytest.approx(cost, abs=1e-3), True)


@pytest.mark.parametrize(
    "site",
    [replace(HOUSE, peak=PeakCharge(price_per_kw=10)), under({"demand": [{"price_per_kw": 10}]})],
)
def test_a_generator_at_part_load_burns_fuel_and_leaves_no_load_unserved(site):
    # A kWh takes 0.3 of fuel and a hundredth of an hour's running cost: far less than a peak.
    generator = Generator(
        min_kw=2, max_kw=100, ramp_kw=100, fuel_linear=0.3, fuel_quadratic=0, running_cost=1,
        start_cost=0, stop_cost=0,
    )  # fmt: skip
    scenario = half_days([0, 5, 0, 1], 0.1, datetime(2025, 1, 31))
    bound = period_bound(replace(site, generators=(generator,)), scenario)
    assert bound.months["unserved"].to_list() == [0, 0]
    assert bound.months["fuel"].sum() == pytest.approx(72 * 0.31)
    assert bound.months["cost"].min() >= 0
    assert not bound.exact


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_that_a_search_finds_beats_the_bound_of_a_random_contract(seed):
    """Each half day, the battery fills, rests or empties. The meter bills all such plans."""
    random, tariff = np.random.default_rng(seed), random_tariff(seed)
    tariff["demand"] = [each for each in tariff["demand"] if "interval_minutes" not in each]
    terms = read_tariff(tariff | {"timezone": None, "billing_day": 1})
    site, start = replace(HOUSE, grid=Grid(20, 20), contract=terms.contract), datetime(2025, 11, 29)
    minutes, net_kw = clock_minute(start) + 720 * np.arange(8), random.uniform(-2, 5, 8)
    buy, sell = terms.prices.schedule(60).prices(60 * minutes)
    scenario = Scenario("", start, 0.0, 8, 12.0, net_kw.clip(0), (-net_kw).clip(0), buy, sell)
    bills = []
    for is_full in itertools.product((0, 1), repeat=8):
        grid_kw = net_kw + np.diff(is_full, prepend=0)
        paid = 12 * grid_kw * np.where(grid_kw > 0, buy, sell)
        months = monthly_bills(terms.contract, 12.0, minutes, grid_kw, paid)
        bills.append(sum(month.bill.total for month in months))
    bound = period_bound(site, scenario).cost
    assert bound <= min(bills) + 1e-6
    assert bound > 0.7 * min(bills) or terms.contract.minimum.per_year
