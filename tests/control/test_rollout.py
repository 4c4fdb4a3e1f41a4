"""The compiled rollout does what the thin loop does with the same controller."""

from dataclasses import fields, replace

import numpy as np
import pytest

from c_policies import DIESELS, HOUSE_KW, TIERS, house, untrained
from gridmimic.control import loop
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.policy import Policy
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.tariffs.bills import monthly_bills
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.clock import clock_minute
from made_up import EXACT, flat_scenario

SITE = house((8, 3), 1.0, DIESELS, PeakCharge(3, price_per_kw=5.0), curtailed=0.2)
FORECAST = replace(EXACT, horizon=24, load_error_kw=2, renewable_error_kw=2)
POLICY = untrained(SITE, SiteLayout(3, 24, 24, HOUSE_KW, 0.2), HOUSE_KW)


def across_a_months_end():
    random, names = np.random.default_rng(0), ("load_kw", "renewable_kw", "buy_price", "sell_price")
    series = [*random.uniform(0, 9, (2, 190)), *random.normal(0.3, 0.5, (2, 190))]
    return flat_scenario(150, 5, 1, day=27, **dict(zip(names, series, strict=True)))


def assert_as_in_python(controller, site):
    scenario = across_a_months_end()
    run = loop.simulate(controller, site, scenario, FORECAST)
    by_steps = loop.simulate(controller, site, scenario, FORECAST, on_step=lambda *_: None)
    for name in {field.name for field in fields(run)} - {"scenario", "seconds"}:
        np.testing.assert_array_equal(getattr(run, name), getattr(by_steps, name), name)
    return run


@pytest.mark.parametrize(
    "controller",
    [POLICY, SiteRuleController(SITE, None, SiteRules(0.3, 0.8, cap_kw=2.0, start_level=0.2))],
    ids=["policy", "rules"],
)
def test_both_loops_give_the_same_steps_and_the_meters_bill(controller, monkeypatch):
    monkeypatch.setattr(loop, "_STEPS_AT_ONCE", 37)
    run = assert_as_in_python(controller, SITE)
    minutes = np.array(list(map(clock_minute, run.scenario.times()[:-1])))
    months = monthly_bills(SITE.charges, 1.0, minutes, run.grid_kw, 0 * run.grid_kw)
    assert np.flatnonzero(run.peak_cost).tolist() == [5 * 24 - 1, 149]
    assert run.peak_cost[run.peak_cost > 0].tolist() == [month.bill.demand for month in months]
    assert run.generator_kw.any()
    assert (run.seconds > 0).all()


def test_our_policy_takes_no_step_in_python_but_a_subclass_takes_its_own(monkeypatch):
    class Importing(Policy):
        def act(self, observation):
            return super().act(observation)._replace(grid_kw=1.0)

    parts = POLICY.microgrid, POLICY.safety, POLICY.projection, POLICY.layout, POLICY.network
    assert set(assert_as_in_python(Importing(*parts), SITE).grid_setpoint_kw) == {1.0}
    monkeypatch.delattr(loop.Simulation, "observe")
    loop.simulate(POLICY, SITE, across_a_months_end(), FORECAST)


def test_a_subclass_of_the_rules_takes_its_own_steps():
    class Importing(SiteRuleController):
        def act(self, observation):
            return super().act(observation)._replace(grid_kw=1.0)

    run = loop.simulate(Importing(SITE, None, SiteRules()), SITE, across_a_months_end(), FORECAST)
    assert set(run.grid_setpoint_kw) == {1.0}


@pytest.mark.parametrize("peak", [None, replace(TIERS, n_days=1)])
def test_a_policy_under_another_charge_does_not_read_that_meter(peak):
    assert_as_in_python(POLICY, replace(SITE, peak=peak))
