"""The protected plant's rules, written once for numbers and for SCIP. No code is the package's.

The second opinion has no insight: it optimises over the actions, and spells out each of the
plant's minima and maxima with a binary.
"""

import math
from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

import pyscipopt
import pytest

from big_m import add_generator, new_model


def most_sold(grid):
    return grid.max_power_kw if grid.max_export_kw is None else grid.max_export_kw


def plant_step(microgrid, soc, spare, setpoint, larger=max):
    """The next charge, then charging, discharging, bought, sold and unserved power."""
    battery, grid, hours = microgrid.battery, microgrid.grid, microgrid.step_hours

    def smaller(a, b):
        return a if b is None else -larger(-a, -b)

    leak = battery.self_discharge_kw
    can_give = larger((soc - battery.min_kwh) / hours - leak, 0) * battery.discharge_efficiency
    can_take = larger((battery.max_kwh - soc) / hours + leak, 0) / battery.charge_efficiency
    can_give = smaller(can_give, battery.max_discharge_kw or battery.max_power_kw)
    can_take = smaller(can_take, battery.max_charge_kw or battery.max_power_kw)
    offered = larger(spare + setpoint, 0)
    charging, discharging = (
        smaller(offered, can_take),
        smaller(offered - spare - setpoint, can_give),
    )

    wanted = larger(charging - discharging - spare, 0)
    bought = smaller(wanted, grid.max_power_kw)
    sold = smaller(wanted - (charging - discharging - spare), most_sold(grid))
    stored = battery.charge_efficiency * charging - discharging / battery.discharge_efficiency
    after = larger(soc + hours * (stored - leak), smaller(soc, battery.min_kwh))
    return after, charging, discharging, bought, sold, wanted - bought


def hourly_cost(microgrid, observation, t, flows, curtailed):
    _, charging, discharging, bought, sold, unserved = flows
    cost = float(observation.buy_price[t]) * bought - float(observation.sell_price[t]) * sold
    cost += microgrid.battery.wear_cost * (charging + discharging)
    return cost + microgrid.curtailment.penalty * curtailed + microgrid.unserved_penalty * unserved


def by_month(microgrid, observation, bought):
    """Each month's peak so far and its imports, for a charge on the single highest."""
    months = defaultdict(list)
    for t, kw in enumerate(bought if microgrid.peak else ()):
        months[(observation.time + timedelta(hours=t * microgrid.step_hours)).month].append(kw)
    so_far = 0.0 if observation.peaks_kw is None else float(observation.peaks_kw.max())
    return [(0.0 if i else so_far, imports) for i, imports in enumerate(months.values())]


def fee(peak, kw):
    if peak.tiers is None:
        return peak.price_per_kw * kw
    return next((price for top, price in peak.tiers if kw <= top + 1e-4), peak.tiers[-1][1])


def timers(microgrid, observation):
    held = observation.held_hours
    return [math.inf] * microgrid.n_generators if held is None else held.tolist()


def protected_cost(microgrid, observation, plan, terminal_value=0.0):
    """The cost of a plan's actions, after asserting that the plant does what the plan says."""
    hours, soc, before = microgrid.step_hours, observation.soc_kwh, observation.generator_kw
    cost, held, imports = 0.0, timers(microgrid, observation), []
    for t in range(len(plan.grid_kw)):
        action = plan.action(t)
        for i, (g, was, kw) in enumerate(
            zip(microgrid.generators, before, action.generator_kw, strict=True)
        ):
            assert kw == 0 or g.min_kw - 1e-4 <= kw <= g.max_kw + 1e-4
            assert abs(kw - was) <= g.ramp_kw + 1e-4
            if (kw > 0) != (was > 0):
                assert held[i] >= (g.min_up_hours if was else g.min_down_hours) - 1e-4
                cost, held[i] = cost + (g.stop_cost if was else g.start_cost), 0.0
            held[i] += hours
            cost += g.fuel_linear * hours * kw + g.fuel_quadratic * (hours * kw) ** 2
            cost += g.running_cost * hours * (kw > 0)
        assert -most_sold(microgrid.grid) <= action.grid_kw <= microgrid.grid.max_power_kw
        assert 0 <= action.curtailment <= microgrid.curtailment.max_fraction
        load, available = observation.load_kw[t], observation.renewable_kw[t]
        used = available if action.renewable_limit_kw is None else action.renewable_limit_kw
        assert 0 <= used <= available
        spare = sum(action.generator_kw) + used - (1 - action.curtailment) * load
        flows = plant_step(microgrid, soc, spare, action.grid_kw)
        soc, charging, discharging, bought, sold, unserved = flows
        spilled = available - used + spare + bought - sold + unserved - charging + discharging
        said = (plan.soc_kwh, plan.battery_kw, plan.grid_kw, plan.spilled_kw, plan.unserved_kw)
        done = (soc, charging - discharging, bought - sold, spilled, unserved)
        assert done == pytest.approx([series[t] for series in said], abs=1e-7)
        cost += hours * hourly_cost(microgrid, observation, t, flows, action.curtailment * load)
        before, imports = action.generator_kw, [*imports, bought]
    for so_far, kws in by_month(microgrid, observation, imports):
        cost += fee(microgrid.peak, max(so_far, *kws)) - fee(microgrid.peak, so_far)
    return cost - terminal_value * (soc - observation.soc_kwh)


def solve_protected(microgrid, observation, terminal_value=0.0):
    """A lower bound, and the best cost found."""
    model, hours, battery = new_model(gap=1e-6, seconds=60), microgrid.step_hours, microgrid.battery
    model.setParam("numerics/feastol", 1e-8)
    reach = 1.5 * max(battery.max_kwh, observation.soc_kwh) / hours
    reach += sum(g.max_kw for g in microgrid.generators)
    reach += float(observation.load_kw.max() + observation.renewable_kw.max())
    grid, big = microgrid.grid, 3 * reach

    def larger(a, b):
        if isinstance(a, float | int) and isinstance(b, float | int):
            return max(a, b)
        if isinstance(b, float | int) and b < -big:  # a limit that is out of reach
            return a
        result, is_b = model.addVar(lb=-big, ub=big), model.addVar(vtype="B")
        model.addConss([result >= a, result >= b])
        model.addConss([result <= a + big * is_b, result <= b + big * (1 - is_b)])
        return result

    cost, soc, imports = 0.0, observation.soc_kwh, []
    pasts = [[(kw, float(kw > 0))] for kw in observation.generator_kw.tolist()]
    for t, (load, renewable) in enumerate(
        zip(observation.load_kw.tolist(), observation.renewable_kw.tolist(), strict=True)
    ):
        for g, past in zip(microgrid.generators, pasts, strict=True):
            now, fuel = add_generator(model, g, hours, past[-1])
            past.append(now)
            cost += fuel
        curtailed = model.addVar(ub=microgrid.curtailment.max_fraction * load)
        spare = pyscipopt.quicksum(past[-1][0] for past in pasts) + model.addVar(ub=renewable)
        setpoint = model.addVar(lb=-min(most_sold(grid), reach), ub=min(grid.max_power_kw, reach))
        flows = plant_step(microgrid, soc, spare + curtailed - load, setpoint, larger)
        soc, imports = flows[0], [*imports, flows[3]]
        cost += hours * hourly_cost(microgrid, observation, t, flows, curtailed)

    for g, past, held in zip(
        microgrid.generators, pasts, timers(microgrid, observation), strict=True
    ):
        was_on, *on = (is_on for _, is_on in past)
        for t in range(len(on)):
            if held + t * hours < (g.min_up_hours if was_on else g.min_down_hours) - 1e-6:
                model.addCons(on[t] == was_on)
            rise = on[t] - (on[t - 1] if t else was_on)
            for later in range(t + 1, len(on)):
                if (later - t) * hours < g.min_up_hours - 1e-6:
                    model.addCons(on[later] >= rise)
                if (later - t) * hours < g.min_down_hours - 1e-6:
                    model.addCons(1 - on[later] >= -rise)
    for so_far, kws in by_month(microgrid, observation, imports):
        highest, paid = model.addVar(lb=so_far), model.addVar(lb=fee(microgrid.peak, 0.0))
        model.addConss([highest >= kw for kw in kws])
        model.addCons(paid >= (microgrid.peak.price_per_kw or 0.0) * highest)
        tiers = microgrid.peak.tiers or ()
        for (top, _), (_, next_fee) in pairwise(tiers):
            above = model.addVar(vtype="B")
            model.addConss([highest <= top + big * above, paid >= next_fee * above])
        cost += paid - fee(microgrid.peak, so_far)

    model.setObjective(cost - terminal_value * (soc - observation.soc_kwh))
    model.optimize()
    return model.getDualbound(), model.getObjVal() if model.getNSols() else math.inf
