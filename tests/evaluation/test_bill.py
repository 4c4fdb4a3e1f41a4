"""Bills worked by hand. The site has no use of its battery, so it buys its load."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from gridmimic.data.prices import make_tariff
from gridmimic.data.profile import Profile
from gridmimic.data.scenarios import make_period
from gridmimic.evaluation.bill import PARTS, PeriodBill
from gridmimic.evaluation.evaluation import EvaluationProblem
from gridmimic.evaluation.references import run_expert
from gridmimic.expert.expert import SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.signals import Action
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.prices import TariffSettings
from made_up import counting_table, flat_scenario
from support import BAND

HOUSE = Microgrid(
    1.0, (), Battery(0, 10, 5, 1, 1, 0, 0.01), Grid(20), Curtailment(0, 0), "protected", 10
)
PER_KW = PeakCharge(price_per_kw=3)
TIERS = PeakCharge(n_days=3, tiers=((2, 80), (5, 150), (10, 250)))


class Always:
    def __init__(self, *action):
        self.action = Action(np.array(action[0], float), *action[1:])

    def act(self, observation):
        return self.action


def bill_of(first_day, n_days, loads_kw, microgrid, zone="UTC", days=None, action=([], 0, 0)):
    """A load of 1 kW at 0.1 a kWh, but for `loads_kw` by row."""
    table = counting_table(first_day, n_days, zone=zone)
    load_kw = np.ones(table.height)
    load_kw[list(loads_kw)] = list(loads_kw.values())
    profile = Profile(table.with_columns(load_kw=pl.Series(load_kw)))
    tariff = make_tariff(profile, TariffSettings("spot"))
    period = make_period(profile, tariff, days or list(profile.days), 0)
    return PeriodBill(billed(microgrid, period).run(lambda: Always(*action)), microgrid)


def billed(microgrid, period):
    return EvaluationProblem(microgrid, BAND, [period], ForecastSettings(2), 0.1, is_billed=True)


def assert_months(bill, expected):
    rows = bill.months.select("month", "n_days", "energy", "peak").rows()
    assert rows == [(*row[:2], *map(pytest.approx, row[2:])) for row in expected]
    assert bill.total == pytest.approx(sum(energy + peak for *_, energy, peak in expected))
    assert bill.evaluation.scenarios["cost"][0] == pytest.approx(bill.total)


def test_a_month_ends_at_local_midnight():
    # 23:00 on the 31st and 00:00 on the 1st in Sydney are both on the 31st in UTC.
    bill = bill_of("2025-01-30", 4, {47: 9, 48: 5}, replace(HOUSE, peak=PER_KW), "Australia/Sydney")
    assert_months(bill, [("2025-01", 2, 0.1 * (47 + 9), 27), ("2025-02", 2, 0.1 * (47 + 5), 15)])


def test_a_day_of_25_hours_has_one_peak_and_pays_for_all_of_them():
    # Rows 26 and 27 are both 02:00 on the 26th. Row 48 is its 23:00, and row 49 is on the 27th.
    loads_kw = {26: 8, 27: 7, 48: 6, 49: 5}
    bill = bill_of("2025-10-25", 3, loads_kw, replace(HOUSE, peak=TIERS), "Europe/Oslo")
    assert bill.days["peak_kw"].to_list() == [1, 8, 5]
    assert bill.months["peak_kw"][0] == pytest.approx(14 / 3)
    assert_months(bill, [("2025-10", 3, 0.1 * (69 + 26), 150)])


def test_a_day_of_23_hours_ends_its_month_an_hour_early():
    bill = bill_of("2024-03-31", 2, {23: 4}, replace(HOUSE, peak=PER_KW), "Europe/Oslo")
    assert_months(bill, [("2024-03", 1, 2.3, 3), ("2024-04", 1, 2.7, 12)])


@pytest.mark.parametrize(("second_kw", "fee"), [(4, 150), (4.01, 250), (19, 250)])
def test_a_part_of_a_month_pays_in_full_on_the_days_that_it_has(second_kw, fee):
    bill = bill_of("2025-06-10", 2, {5: 6, 30: second_kw}, replace(HOUSE, peak=TIERS))
    assert_months(bill, [("2025-06", 2, 0.1 * (46 + 6 + second_kw), fee)])


def test_a_gap_is_not_billed_and_the_months_peak_holds_over_it():
    days = [date(2025, 6, 1), date(2025, 6, 4)]
    bill = bill_of("2025-06-01", 4, {0: 7, 30: 19}, replace(HOUSE, peak=PER_KW), days=days)
    assert_months(bill, [("2025-06", 2, 0.1 * (47 + 7), 21)])


def test_every_part_of_an_islands_bill():
    diesel = Generator(1, 4, 4, 0.3, 0, 0.5, 7, 0)
    island = replace(HOUSE, generators=(diesel,), grid=Grid(0), curtailment=Curtailment(0.5, 2))
    # 2 kW against half of 1 kW fill the battery by 07:00, and spill 23 * 1.5 - 10 kWh by 23:00.
    # Half of that hour's 20 kW gets 2 from the generator and 5 from the battery.
    metrics = bill_of("2025-06-01", 1, {23: 20}, island, action=([2], 0, 0.5)).metrics()
    parts = [0, 0, 0, 0, 7 + 24 * (0.6 + 0.5), 0.01 * 15, 2 * (11.5 + 10), 10 * 3]
    assert [metrics[f"bill_{part}"] for part in PARTS] == pytest.approx(parts)
    assert [metrics["bill"], metrics["cost"]] == pytest.approx([sum(parts)] * 2)
    assert metrics["settled_cost"] == pytest.approx(sum(parts) - 0.1 * 5)
    amounts = [metrics[name] for name in ("spilled_kwh", "unserved_kwh", "last_charge_kwh")]
    assert amounts == pytest.approx([24.5, 3, 5])


def test_the_expert_stores_a_surplus_that_its_horizon_has_no_use_for():
    sunny = flat_scenario(4, 0, 1.0, load_kw=1, renewable_kw=3, sell_price=0)
    expert = run_expert(billed(replace(HOUSE, grid=Grid(20, 0)), sunny), SolverSettings())
    assert expert.scenarios["last_charge_kwh"][0] == pytest.approx(8)


def test_savings_are_paired_and_drawn_by_whole_weeks():
    noisy = dict(enumerate(np.random.default_rng(0).uniform(1, 15, 30 * 24)))

    def with_more(rows):
        return bill_of("2025-06-01", 30, noisy | {row: noisy[row] + 2 for row in rows}, HOUSE)

    own = with_more([])
    daily = own.saving(with_more(range(0, 720, 24)), "x")
    assert daily == pytest.approx({"x": 6, "x_low": 6, "x_high": 6})
    # All of it in the first of four weeks, of which a draw misses every one in 32% of cases, and
    # has three in 5%: 21 days of it in 28 or, with the last week's two spare days, in 30.
    once = own.saving(with_more(range(0, 7 * 24, 24)), "x")
    assert once == pytest.approx({"x": 1.4, "x_low": 0, "x_high": 4.2 * 30 / 28}, abs=1e-9)
