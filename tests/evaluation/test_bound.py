import highspy
import numpy as np
import pytest

from gridmimic.evaluation.bound import evaluate_bound
from gridmimic.evaluation.comparison import compare
from made_up import flat_scenario, synthetic_days
from support import default_microgrid


def bound_of(microgrid, scenario, mean_buy_price):
    return evaluate_bound(microgrid, [scenario], mean_buy_price).scenarios["settled_cost"][0]


def cost_of_a_good_plan(generators, day, mean_buy_price):
    """The default microgrid's day as a linear program with tangents, sharing no code with ours."""
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-3)
    soc, before, fuels = day.soc_kwh, [(0, 0)] * len(generators), []
    for step in range(288):
        for index, g in enumerate(generators):
            kw = model.addVariable(0, g.max_kw, g.fuel_linear / 12)
            on = model.addIntegral(0, 1, g.running_cost / 12)
            fuel, switch = model.addVariable(obj=1), model.addVariable(obj=g.start_cost)
            (was_kw, was_on), curve = before[index], g.fuel_quadratic / 144
            model.addConstrs(kw <= g.max_kw * on, kw >= g.min_kw * on)
            model.addConstrs(switch >= on - was_on, switch >= was_on - on)
            model.addConstrs(kw - was_kw <= g.ramp_kw * on, was_kw - kw <= g.ramp_kw * was_on)
            for point in np.linspace(g.min_kw, g.max_kw, 12):
                model.addConstr(fuel >= curve * point * (2 * kw - point * on))
            before[index] = kw, on
            fuels.append((kw.index, fuel.index, curve))
        charge, discharge = (model.addVariable(0, 600, 0.005 / 12) for _ in range(2))
        bought = model.addVariable(0, 15000, day.buy_price[step] / 12)
        sold = model.addVariable(0, 15000, -day.sell_price[step] / 12)
        last, soc = soc, model.addVariable(120, 1350, -mean_buy_price * (step == 287))
        model.addConstr(12 * (soc - last) == 0.9 * charge - (1 / 0.9) * discharge - 0.5)
        supply = sum(kw for kw, _ in before) + bought - sold + discharge - charge
        model.addConstr(supply == float(day.load_kw[step] - day.renewable_kw[step]))
    model.run()
    x = model.getSolution().col_value
    above_tangents = sum(curve * x[kw] ** 2 - x[fuel] for kw, fuel, curve in fuels)
    return model.getObjectiveValue() + above_tangents + mean_buy_price * day.soc_kwh


def test_a_whole_days_bound_is_just_below_a_plan_from_another_formulation():
    microgrid, (scenarios, mean_buy_price) = default_microgrid(), synthetic_days()
    cost = cost_of_a_good_plan(microgrid.generators, scenarios[1], mean_buy_price)
    assert 0.995 * cost < bound_of(microgrid, scenarios[1], mean_buy_price) <= cost


def test_the_bound_on_an_hour_worked_by_hand():
    # Stored energy is worth 0.2, so the battery charges at 600 kW throughout.
    least = 0.1 * 2100 + 0.005 * 600 - 0.2 * (540 - 0.5)
    assert (
        0.998 * least <= bound_of(default_microgrid(0), flat_scenario(12, 100), 0.2) <= least + 1e-6
    )


def test_a_day_of_25_hours_has_a_bound():
    least = 25 * 0.1 * (1500 + 0.5)  # no round trip pays, so only the self-discharge is added
    bound = bound_of(default_microgrid(0), flat_scenario(300), 0.1)
    assert bound == pytest.approx(least, rel=1e-3)


def test_a_scenario_with_no_feasible_plan_has_no_bound():
    bound = evaluate_bound(default_microgrid(0), [flat_scenario(4, load_kw=90_000)], 0.1)
    assert compare({"bound": bound}) == {}
