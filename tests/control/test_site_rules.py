from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.data.prices import make_tariff
from gridmimic.data.scenarios import make_period
from gridmimic.data.synthetic import synthetic_profile
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.evaluation import EvaluationProblem
from gridmimic.evaluation.references import run_expert, run_rules
from gridmimic.evaluation.tuning import SiteTuner
from gridmimic.expert.expert import SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.charges import DemandCharge, PeakCharge
from gridmimic.tariffs.contract import Contract
from gridmimic.tariffs.prices import TariffSettings
from made_up import flat_scenario
from support import BAND

BATTERY = Battery(0, 1000, 500, 1, 1, 0, 0)
SHOP = Microgrid(1.0, (), BATTERY, Grid(900), Curtailment(0, 0), "protected", 10)
SETS = tuple(
    Generator(0.3 * kw, kw, kw, 0.25, 0, 0.08 * kw, 10, 0, min_up_hours=3, min_down_hours=2)
    for kw in (400, 700, 1000)
)
ISLAND = replace(SHOP, generators=SETS, grid=Grid(0))
NIGHT, DAY = [0.1] * 6 + [0.3] * 18, [0.3] * 18 + [0.1] * 6


def act(microgrid, rules, soc_kwh, load_kw, buy=(0.0,), sell=0.0, before_kw=None, pv_kw=0, **more):
    before_kw = before_kw or [0] * microgrid.n_generators
    seen = Observation(soc_kwh, before_kw, [load_kw], [pv_kw], buy, [sell] * len(buy), **more)
    return SiteRuleController(microgrid, None, rules).act(seen)


@pytest.mark.parametrize(
    ("settings", "soc_kwh", "prices", "grid_kw"),
    [
        ({}, 100, NIGHT, 200 + 300),
        ({}, 450, NIGHT, 200 - 50),
        ({}, 100, DAY, 0),
        ({}, 100, [0.1] * 24, 0),  # nothing to gain
        ({"cap_kw": 350}, 100, NIGHT, 350),
        ({"reserve_level": 0.2}, 250, DAY, 200 - 50),
        ({"hold_share": 0.5}, 900, [0.2, *NIGHT[1:]], 200),
        ({"sell_share": 0.8}, 900, DAY, 200 - 500),
    ],
)
def test_the_grids_set_point(settings, soc_kwh, prices, grid_kw):
    rules = SiteRules(cheap_share=0.2, charge_level=0.4, **settings)
    assert act(SHOP, rules, soc_kwh, 200, prices, 0.25).grid_kw == pytest.approx(grid_kw)


@pytest.mark.parametrize(
    ("peaks_kw", "cap_kw"),
    [([600, 0], 300), ([600, 450, 0], 450), ([600, 450, 100, 500], 500), ([200, 250, 0], 300)],
)
def test_the_cap_rises_to_what_the_month_already_pays_for(peaks_kw, cap_kw):
    shop = replace(SHOP, peak=PeakCharge(n_days=2, price_per_kw=1))
    rules = SiteRules(reserve_level=1, cap_kw=300)
    assert act(shop, rules, 500, 700, peaks_kw=peaks_kw).grid_kw == cap_kw


def test_a_surplus_is_held_back_rather_than_sold_at_a_negative_price():
    rules = SiteRules(least_sell_price=0)
    assert act(SHOP, rules, 900, 200, sell=-0.1, pv_kw=800).renewable_limit_kw == 300
    assert act(SHOP, rules, 900, 200, sell=0.1, pv_kw=800).renewable_limit_kw is None


@pytest.mark.parametrize(
    ("overload_kw", "soc_kwh", "before_kw", "held_hours", "powers_kw"),
    [
        (0, 700, [0, 0, 0], 9, [0, 0, 0]),  # the battery stays above the start level
        (0, 600, [0, 0, 0], 9, [0, 450, 0]),
        (1000, 600, [0, 0, 0], 9, [0, 700, 0]),
        (0, 700, [0, 450, 0], 9, [0, 450, 0]),  # not yet at the stop level
        (0, 800, [0, 450, 0], 9, [0, 0, 0]),
        (0, 800, [0, 450, 0], 2, [0, 210, 0]),  # it may not stop yet
        (0, 600, [0, 0, 900], 9, [0, 450, 0]),  # a smaller set takes over
        (0, 600, [0, 0, 900], 1, [0, 0, 450]),
    ],
)
def test_generators_follow_the_load_or_cycle_charge(
    overload_kw, soc_kwh, before_kw, held_hours, powers_kw
):
    rules = SiteRules(start_level=0.2, stop_level=0.8, overload_kw=overload_kw)
    action = act(ISLAND, rules, soc_kwh, 450, before_kw=before_kw, held_hours=[held_hours] * 3)
    assert action.generator_kw.tolist() == pytest.approx(powers_kw)


@pytest.mark.parametrize(("price", "kw"), [(0.34, 0), (0.4, 400)])
def test_on_a_grid_a_generator_starts_when_the_price_repays_that(price, kw):
    # 400 kW cost 132 an hour, and the start 10.
    shop = replace(SHOP, generators=SETS[:1])
    assert act(shop, SiteRules(), 0, 600, [price]).generator_kw.tolist() == [kw]


@pytest.mark.parametrize("step", [1, -1])
def test_the_cheaper_generator_takes_the_load_wherever_it_is_listed(step):
    shop = replace(SHOP, generators=(SETS[0], replace(SETS[0], fuel_linear=0.1))[::step])
    assert act(shop, SiteRules(), 0, 400, [0.9]).generator_kw.tolist()[::step] == [0, 400]


@pytest.mark.parametrize(
    ("price", "cap_kw", "grid_kw", "limit_kw"),
    [(-0.1, 900, 300, 0), (-0.1, 250, 250, 50), (0.1, 900, 0, None)],
)
def test_at_a_negative_price_the_grid_comes_before_the_sun(price, cap_kw, grid_kw, limit_kw):
    # The load takes 200 kW, and the battery has room for 100.
    rules = SiteRules(least_buy_price=0, cap_kw=cap_kw)
    action = act(SHOP, rules, 900, 200, [price], pv_kw=280)
    assert action.grid_kw == pytest.approx(grid_kw)
    assert action.renewable_limit_kw == pytest.approx(limit_kw)


@pytest.mark.parametrize(("horizon", "is_slow"), [(24, False), (145, True)])
def test_a_long_wait_for_the_expert_is_announced(capsys, horizon, is_slow):
    day = flat_scenario(200, step_hours=1.0, load_kw=800)
    period = replace(day, n_steps=2)
    forecast = ForecastSettings(horizon, 0, 0)
    problem = EvaluationProblem(ISLAND, BAND, [period], forecast, 0.1, is_billed=True)
    run_expert(problem, SolverSettings(hand_over=False))
    assert ("evaluation.references=[bound]" in capsys.readouterr().err) == is_slow


@pytest.fixture(scope="module")
def weak_grid():
    """Every rule has work here: a month's end, a gap, a peak charge, ramps and timers."""
    profile = synthetic_profile(0, n_days=35, step_minutes=60)
    days = [date(2025, 1, 29), date(2025, 1, 30), date(2025, 1, 31), date(2025, 2, 2)]
    period = make_period(profile, make_tariff(profile, TariffSettings("spot")), days, 500)
    sets = (replace(SETS[0], ramp_kw=150), *SETS[1:])
    site = replace(SHOP, generators=sets, grid=Grid(2000, 100), peak=PeakCharge(2, 1.0))
    return EvaluationProblem(
        site, BAND, [period], ForecastSettings(24, 300, 300), 0.1, is_billed=True
    )


@settings(max_examples=25)
@given(st.lists(st.floats(0, 1), min_size=15, max_size=15))
def test_no_rules_break_a_limit_and_the_tuners_loop_bills_as_the_simulator(weak_grid, draws):
    sizes = SiteRules(*[1] * 15)._replace(cap_kw=2500, overload_kw=500, margin_kw=500, cover=1.3)
    rules = SiteRules(*(np.multiply(draws, sizes[:15]) + 1e-3).tolist())
    bill = PeriodBill(run_rules(weak_grid, rules._asdict()), weak_grid.microgrid)
    tuner = SiteTuner(weak_grid.microgrid, BAND, weak_grid.period, weak_grid.forecast)
    assert bill.violations == 0
    assert tuner.rank(rules) == (0, pytest.approx(bill.total, rel=1e-6))


def test_tuning_finds_the_night_charge_and_the_tier_that_are_best_by_hand():
    # The days' 1800 kWh are more than the battery holds. Filling it takes 267 kW for the six cheap
    # hours, but the tier ends at 200: the 400 kWh that this gives up are worth 80 a day.
    days = flat_scenario(96, 0, 1.0, load_kw=100, renewable_kw=0, buy_price=NIGHT * 6, sell_price=0)
    for upper_fee, bill in ((1000, 4 * (120 + 360)), (100, 4 * (160 + 240) + 100)):
        shop = replace(SHOP, peak=PeakCharge(tiers=((200, 0), (900, upper_fee))))
        tuner = SiteTuner(shop, None, days, ForecastSettings(24))
        assert tuner.rank(tuner.best()) == (0, pytest.approx(bill))


def test_tuning_gives_each_demand_charge_its_own_cap():
    # The battery covers the evening's 4 hours of 100 kW, and 20 kW more for the other 20 refill it.
    evening = DemandCharge(hours=(18, 22), price_per_kw=30)
    shop = replace(SHOP, contract=Contract((DemandCharge(price_per_kw=10), evening)))
    load_kw = [200] + [100] * 143  # the caps to choose from go up to the highest load
    days = flat_scenario(96, 1000, 1.0, load_kw=load_kw, renewable_kw=0, buy_price=0, sell_price=0)
    tuner = SiteTuner(shop, None, days, ForecastSettings(24))
    rules = tuner.best()
    assert rules.demand_caps_kw[1] == pytest.approx(0, abs=0.5)
    assert 1000 < tuner.rank(rules)[1] <= 1200
