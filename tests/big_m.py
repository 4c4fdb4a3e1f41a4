"""The paper's big-M program in SCIP: a second opinion that shares no code with the expert."""

import math

import pyscipopt

from by_hand import power_for, power_limit, safe_interval


def new_model(gap, seconds):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": seconds, "numerics/feastol": 1e-7})
    model.setParam("nlp/disable", True)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    return model


def add_generator(model, g, hours, before):
    """One step's power and on/off choice, after those `before`; and its cost."""
    kw, on, (was_kw, was_on) = model.addVar(ub=g.max_kw), model.addVar(vtype="B"), before
    fuel, switch = model.addVar(), model.addVar()
    model.addCons(kw <= g.max_kw * on)
    model.addCons(kw >= max(g.min_kw, 1e-3) * on)  # on means above 0
    model.addCons(kw - was_kw <= g.ramp_kw)
    model.addCons(was_kw - kw <= g.ramp_kw)
    model.addCons(switch >= g.start_cost * (on - was_on))
    model.addCons(switch >= g.stop_cost * (was_on - on))
    if g.fuel_quadratic:
        share = model.addVar()  # near 1, or SCIP's tolerances would swallow the curve
        model.addCons(g.max_kw * share == kw)
        model.addCons(fuel >= g.fuel_quadratic * (hours * g.max_kw) ** 2 * share * share)
    return (kw, on), fuel + switch + hours * (g.fuel_linear * kw + g.running_cost * on)


def solve_big_m(microgrid, safety, observation, terminal_value=0.0, gap=1e-6, seconds=60):
    """A lower bound and the best cost found. Both are infinite if there is no plan."""
    model = new_model(gap, seconds)
    hours, battery = microgrid.step_hours, microgrid.battery
    reach_kwh = max(battery.max_kwh, observation.soc_kwh) - min(
        battery.min_kwh, observation.soc_kwh
    )
    battery_m = min(power_limit(microgrid), power_for(microgrid, reach_kwh))
    generation_kw = sum(generator.max_kw for generator in microgrid.generators)

    def one_way(limit):
        forward, backward = model.addVar(ub=limit), model.addVar(ub=limit)
        direction = model.addVar(vtype="B")
        model.addCons(forward <= limit * direction)
        model.addCons(backward <= limit * (1 - direction))
        return forward, backward

    cost, soc = 0.0, observation.soc_kwh
    before = [(kw, float(kw > 0)) for kw in observation.generator_kw.tolist()]
    horizon = len(observation.load_kw)  # prices may run further
    series = (getattr(observation, name)[:horizon].tolist() for name in _SERIES)
    for t, (load, renewable, buy, sell) in enumerate(zip(*series, strict=True)):
        for i, g in enumerate(microgrid.generators):
            before[i], fuel = add_generator(model, g, hours, before[i])
            cost += fuel

        charge, discharge = one_way(battery_m)
        most_kw = load + renewable + generation_kw + battery_m
        bought, sold = one_way(min(microgrid.grid.max_power_kw, most_kw))
        curtailed = model.addVar(ub=microgrid.curtailment.max_fraction * load)
        supply = pyscipopt.quicksum(kw for kw, _ in before) + bought - sold
        model.addCons(charge - discharge == supply + renewable - load + curtailed)
        if t == 0:
            low, high = safe_interval(microgrid, safety, soc)
            guarded = charge - discharge if safety.kind == "band" else supply
            model.addCons(guarded >= low)
            model.addCons(guarded <= high)
        stored = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
        last, soc = soc, model.addVar(lb=battery.min_kwh, ub=battery.max_kwh)
        model.addCons(soc == last + hours * (stored - battery.self_discharge_kw))
        cost += hours * (buy * bought - sell * sold + battery.wear_cost * (charge + discharge))
        cost += hours * microgrid.curtailment.penalty * curtailed

    model.setObjective(cost - terminal_value * (soc - observation.soc_kwh))
    model.optimize()
    if model.getStatus() == "infeasible":
        return math.inf, math.inf
    return model.getDualbound(), model.getObjVal() if model.getNSols() else math.inf


_SERIES = ("load_kw", "renewable_kw", "buy_price", "sell_price")
