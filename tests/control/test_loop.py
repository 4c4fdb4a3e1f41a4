"""The closed loop with the real expert, on the cases that break such loops."""

from dataclasses import replace

import numpy as np
import pytest

from gridmimic.common.errors import InputError
from gridmimic.control.controllers import ExpertController, IdleController
from gridmimic.control.loop import simulate
from gridmimic.evaluation.metrics import summarise
from gridmimic.expert.expert import Expert
from gridmimic.plant.parameters import Grid
from gridmimic.plant.signals import Action
from made_up import EXACT, NOISY, flat_scenario
from support import BAND, RANGE, default_microgrid, paper_microgrid


def expert(microgrid, safety):
    return ExpertController(Expert(microgrid, safety, 12))


class Constant:
    def __init__(self, *action):
        self.action = Action(np.array(action[0], dtype=float), *action[1:])

    def act(self, observation):
        return self.action


@pytest.mark.parametrize("make", [IdleController, expert])
@pytest.mark.parametrize("setup", [(default_microgrid(), BAND), (paper_microgrid(), RANGE)])
@pytest.mark.parametrize("soc_kwh", [0, 119, 120, 1350, 1351])
def test_any_starting_charge_is_steered_into_bounds(make, setup, soc_kwh):
    microgrid, safety = setup
    trajectory = simulate(make(*setup), microgrid, flat_scenario(12, soc_kwh), NOISY)
    assert trajectory.soc_kwh[0] == soc_kwh
    assert 120 <= trajectory.soc_kwh[-1] <= 1350
    assert summarise(trajectory, microgrid, 0.1)["violations"] == 0
    if soc_kwh == 0 and safety is BAND:
        assert trajectory.battery_kw[0] == pytest.approx(440, abs=160)


@pytest.mark.parametrize("make", [IdleController, expert])
def test_an_empty_battery_charges_at_the_largest_safe_power(make):
    microgrid = default_microgrid()
    trajectory = simulate(make(microgrid, BAND), microgrid, flat_scenario(8, 0), EXACT)
    np.testing.assert_allclose(trajectory.battery_kw[:3], 600 - 160)
    # Each step stores (0.9 * 440 - 0.5) / 12 = 33 kWh, so three end below 120 kWh.
    assert summarise(trajectory, microgrid, 0.1)["recovery_steps"] == 3


def test_an_island_short_of_power_goes_on_and_counts_the_steps():
    microgrid = replace(default_microgrid(1), grid=Grid(0))
    scenario = flat_scenario(6, load_kw=9000)
    trajectory = simulate(expert(microgrid, BAND), microgrid, scenario, NOISY)
    row = summarise(trajectory, microgrid, 0.1)
    assert (row["infeasible_steps"], row["violations"]) == (6, 6)
    np.testing.assert_allclose(trajectory.generator_kw[:, 0], 300 * np.arange(1, 7))
    np.testing.assert_allclose(trajectory.curtailment, 0.2)
    assert not trajectory.grid_kw.any()


def test_ramps_and_switching_costs_hold_across_plans_around_a_price_spike():
    microgrid = default_microgrid()
    price = np.array([0.0] * 15 + [15.0, 0.0])
    scenario = flat_scenario(40, buy_price=price, sell_price=0.8 * price)
    trajectory = simulate(expert(microgrid, BAND), microgrid, scenario, NOISY)
    powers_kw = np.vstack([np.zeros(3), trajectory.generator_kw])
    assert (np.abs(np.diff(powers_kw, axis=0)) <= np.array([300, 315, 345]) + 1e-6).all()
    assert powers_kw[16].min() > 1000
    assert np.abs(np.diff((powers_kw > 0).astype(int), axis=0)).sum(axis=0).tolist() == [2, 2, 2]
    # Power is free outside the spike, so these steps cost their start, fuel and wear alone.
    first = int((powers_kw[1:] > 0).any(axis=1).argmax())
    assert trajectory.cost[first] > 4
    assert not trajectory.broken.any()


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
def test_the_same_powers_give_the_same_energy_and_linear_costs_at_any_step(step_minutes):
    microgrid = default_microgrid(1)
    generators = (replace(microgrid.generators[0], fuel_quadratic=0),)
    microgrid = replace(microgrid, step_hours=step_minutes / 60, generators=generators)
    scenario = flat_scenario(120 // step_minutes, step_hours=step_minutes / 60)
    trajectory = simulate(Constant([250], 1150.0, 0.1), microgrid, scenario, EXACT)
    # The battery takes 250 + 1150 + 500 - 1800 = 100 kW for two hours.
    assert trajectory.soc_kwh[-1] == pytest.approx(500 + 2 * (90 - 0.5))
    assert trajectory.cost.sum() == pytest.approx(5 + 2 * (6 + 7 + 115 + 0.5 + 300))


def test_a_terminal_value_makes_the_expert_store_energy():
    microgrid = default_microgrid(0)
    controller = ExpertController(Expert(microgrid, BAND, 12), lambda observation: 0.5)
    assert simulate(controller, microgrid, flat_scenario(3), EXACT).battery_kw.min() > 400
    assert simulate(expert(microgrid, BAND), microgrid, flat_scenario(3), EXACT).soc_kwh[-1] < 500


def test_the_loop_never_clips_and_counts_what_breaks():
    microgrid = default_microgrid(0)
    trajectory = simulate(Constant([], 2100.0, 0.0), microgrid, flat_scenario(5, 1250), EXACT)
    row = summarise(trajectory, microgrid, 0.1)
    gain_kwh = 5 * (540 - 0.5) / 12
    assert row["violations"] == 3
    assert row["charge_excess_kwh"] == pytest.approx(gain_kwh - 100)
    assert row["settled_cost"] == pytest.approx(5 * (210 + 3) / 12 - 0.1 * 100)  # up to the bound


def test_leaving_the_bounds_again_after_a_recovery_is_a_violation():
    microgrid = default_microgrid(0)
    scenario = flat_scenario(4, 60, load_kw=[2000, 2000, 3000, 2500])
    row = summarise(simulate(Constant([], 2000.0, 0.0), microgrid, scenario, EXACT), microgrid, 0)
    assert (row["recovery_steps"], row["violations"]) == (1, 2)


def test_a_charge_that_falls_further_below_its_bound_is_no_recovery():
    microgrid = default_microgrid(0)
    trajectory = simulate(Constant([], 1200.0, 0.0), microgrid, flat_scenario(4, 100), EXACT)
    row = summarise(trajectory, microgrid, 0.1)
    assert (row["recovery_steps"], row["violations"]) == (0, 4)
    missing_kwh = 4 * (300 / 0.9 + 0.5) / 12
    assert row["settled_cost"] == pytest.approx(row["cost"] + 0.1 * missing_kwh)


def test_a_nan_action_and_a_wrong_step_are_errors():
    microgrid = default_microgrid(0)
    with pytest.raises(FloatingPointError, match="step 0 of day1"):
        simulate(Constant([], np.nan, 0.0), microgrid, flat_scenario(), EXACT)
    with pytest.raises(InputError, match="5 minutes, the profile's 60"):
        simulate(Constant([], 0.0, 0.0), microgrid, flat_scenario(step_hours=1), EXACT)
