"""The model's equations in plain Python, sharing no code with the package's kernels."""

import math


def charge_change(microgrid, kw):
    battery = microgrid.battery
    stored = kw * battery.charge_efficiency if kw >= 0 else kw / battery.discharge_efficiency
    return microgrid.step_hours * (stored - battery.self_discharge_kw)


def power_for(microgrid, kwh):
    battery = microgrid.battery
    stored = kwh / microgrid.step_hours + battery.self_discharge_kw
    if stored >= 0:
        return stored / battery.charge_efficiency
    return stored * battery.discharge_efficiency


def power_limit(microgrid):
    return microgrid.battery.max_power_kw or math.inf


def safe_interval(microgrid, safety, soc_kwh):
    """For `band`, of the planned battery power. For `range`, of generators plus grid."""
    battery = microgrid.battery
    low = power_for(microgrid, (1 - safety.alpha) * (battery.min_kwh - soc_kwh))
    high = power_for(microgrid, (1 - safety.alpha) * (battery.max_kwh - soc_kwh))
    if safety.kind == "band":
        error, limit = safety.load_error_kw + safety.renewable_error_kw, power_limit(microgrid)
        return max(low, -limit) + error, min(high, limit) - error
    least_load = (1 - microgrid.curtailment.max_fraction) * safety.load_kw[0]
    return (
        low - (safety.renewable_kw[0] - safety.load_kw[1]),
        high - (safety.renewable_kw[1] - least_load),
    )


def checked_cost(microgrid, safety, observation, plan, terminal_value=0.0, slack=1e-4):
    """The cost of a plan's actions, after asserting every limit."""
    hours, battery = microgrid.step_hours, microgrid.battery
    soc, before, cost = observation.soc_kwh, observation.generator_kw, 0.0
    for t, (powers, grid, fraction) in enumerate(
        zip(plan.generator_kw, plan.grid_kw, plan.curtailment, strict=True)
    ):
        for g, was, kw in zip(microgrid.generators, before, powers, strict=True):
            assert kw == 0 or g.min_kw - slack <= kw <= g.max_kw + slack
            assert abs(kw - was) <= g.ramp_kw + slack
            cost += g.fuel_linear * hours * kw + g.fuel_quadratic * (hours * kw) ** 2
            cost += g.running_cost * hours * (kw > 0)
            cost += g.start_cost * (kw > 0 and was == 0) + g.stop_cost * (kw == 0 and was > 0)
        load, supply = observation.load_kw[t], sum(powers) + grid
        battery_kw = supply + observation.renewable_kw[t] - (1 - fraction) * load
        if t == 0:
            low, high = safe_interval(microgrid, safety, soc)
            assert low - slack <= (battery_kw if safety.kind == "band" else supply) <= high + slack
        soc, before = soc + charge_change(microgrid, battery_kw), powers
        assert battery.min_kwh - slack <= soc <= battery.max_kwh + slack
        assert abs(battery_kw) <= power_limit(microgrid) + slack
        assert abs(grid) <= microgrid.grid.max_power_kw + slack
        assert 0 <= fraction <= microgrid.curtailment.max_fraction
        price = observation.buy_price[t] if grid >= 0 else observation.sell_price[t]
        cost += hours * (grid * price + battery.wear_cost * abs(battery_kw))
        cost += hours * microgrid.curtailment.penalty * fraction * load
    return cost - terminal_value * (soc - observation.soc_kwh)
