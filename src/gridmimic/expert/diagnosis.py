"""Why a problem has no plan, in a user's words and numbers."""

from gridmimic.expert.general.highs import least_imbalance_kw
from gridmimic.expert.general.program import Program, Signs, battery_signs
from gridmimic.expert.problem import Problem
from gridmimic.microgrid.physics import TOLERANCE_KW


def explain_infeasible(problem: Problem) -> str:
    for index, before_kw in enumerate(problem.before_kw):
        generator = problem.generators[index]
        low_kw = max(generator["min_kw"], before_kw - generator["ramp_kw"])
        if before_kw > generator["ramp_kw"] and low_kw > generator["max_kw"]:
            return (
                f"generator_kw[{index}] is {before_kw:g} kW, more than one ramp above its "
                f"max_kw of {generator['max_kw']:g}"
            )

    steps = problem.steps
    if problem.excess_min_kw > problem.excess_max_kw + TOLERANCE_KW:
        missing_kw = problem.excess_min_kw - problem.excess_max_kw
        return f"the safe set is empty: its ranges are {missing_kw:.6g} kW too wide for the battery"
    crossing_kw = steps["battery_min_kw"] - steps["battery_max_kw"]
    if crossing_kw.max() > TOLERANCE_KW:
        return (
            f"from a charge of {problem.soc_kwh:g} kWh, no battery power keeps the charge bounds, "
            f"the power limit and the safe set: they are {crossing_kw.max():.6g} kW apart"
        )

    limit_kw = problem.packed[0]["grid_max_kw"]
    for step, (least_kw, most_kw) in enumerate(steps[["demand_min_kw", "demand_max_kw"]].tolist()):
        if least_kw > limit_kw + TOLERANCE_KW:
            return f"a shortfall of {least_kw - limit_kw:.6g} kW at step {step}"
        if most_kw < -limit_kw - TOLERANCE_KW:
            return f"a surplus of {-limit_kw - most_kw:.6g} kW at step {step} has nowhere to go"

    program = Program(problem, Signs(battery_signs(problem)))
    imbalance_kw = least_imbalance_kw(program, program.numbers(problem))
    if imbalance_kw is None:
        return "the battery cannot keep its charge in bounds over the horizon"
    hours = problem.packed[0]["step_hours"]
    parts = [
        f"a {name} of {hours * kw.sum():.6g} kWh from step {(kw > 1e-3 * kw.max()).argmax()} on"
        for name, kw in zip(("shortfall", "surplus"), imbalance_kw, strict=True)
        if kw.max() > 0.0
    ]
    return f"the nearest plan leaves {' and '.join(parts) or 'a rounding error'}"
