from dataclasses import replace

import numpy as np
import pytest

from gridmimic.control.loop import simulate
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.evaluation.metrics import summarise
from made_up import EXACT, NOISY, flat_scenario, synthetic_days
from support import BAND, RANGE, default_microgrid, paper_microgrid

RULES = Rules(0.0, 1.0, margin_per_kwh=0.0, commit_hours=0.5, payback_hours=2.0)


def run(microgrid, scenario):
    return simulate(RuleController(microgrid, BAND, RULES), microgrid, scenario, EXACT)


def test_a_generator_runs_where_its_marginal_cost_meets_the_price_and_stops_when_it_loses():
    scenario = flat_scenario(30, buy_price=[0.15] * 20 + [0.02], sell_price=0.01)
    powers_kw = run(default_microgrid(1), scenario).generator_kw[:, 0]
    assert powers_kw[:4] == pytest.approx([300, 600, 875, 875])  # 0.126 / (2 * 0.000864 / 12)
    assert powers_kw[-1] == 0


def test_the_battery_waits_for_the_cheapest_steps_before_a_peak():
    price = np.array([0.06] * 4 + [0.02] * 4 + [0.2])
    scenario = flat_scenario(8, 1250, buy_price=price, sell_price=0.8 * price)
    scenario = replace(scenario, published_steps=48)
    battery_kw = run(default_microgrid(0), scenario).battery_kw
    assert battery_kw[:4].max() <= 0
    assert battery_kw[4:6] == pytest.approx(440)


def test_a_surplus_is_stored_rather_than_sold_for_little():
    scenario = flat_scenario(2, load_kw=300, buy_price=0.3, sell_price=0.03)
    trajectory = run(default_microgrid(0), scenario)
    assert trajectory.battery_kw == pytest.approx(200)


@pytest.mark.parametrize("kind", ["blocks", "spot"])
@pytest.mark.parametrize("setup", [(default_microgrid(5), BAND), (paper_microgrid(), RANGE)])
def test_the_rules_keep_every_limit(kind, setup):
    controller = RuleController(*setup, RULES._replace(discharge_above_price=0.1))
    for scenario in synthetic_days(kind)[0]:
        trajectory = simulate(controller, setup[0], scenario, NOISY)
        assert summarise(trajectory, setup[0], 0.1)["violations"] == 0
