"""Why a problem has no plan, in a user's words and numbers."""

from gridmimic.expert.general.highs import least_imbalance_kw
from gridmimic.expert.general.program import Formulation, Program, battery_signs
from gridmimic.expert.problem import Problem
from gridmimic.plant.physics import TOLERANCE_KW, allowed_kw, grid_range_kw
from gridmimic.plant.records import State


def stuck_generator(problem: Problem) -> str:
    """Names a generator that can neither run nor stop. Nothing else stops the protected plant."""
    state = State(problem.soc_kwh, problem.before_kw, problem.held_hours)
    for index, before_kw in enumerate(problem.before_kw):
        low_kw, high_kw, may_be_off = allowed_kw(problem.generators, state, index)
        if low_kw > high_kw and not may_be_off:
            side, key = ("above", "max_kw") if before_kw > high_kw else ("below", "min_kw")
            return (
                f"generator_kw[{index}] is {before_kw:g} kW, more than one ramp {side} its "
                f"{key} of {problem.generators[index][key]:g}"
            )
    return ""


def explain_infeasible(problem: Problem) -> str:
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

    export_kw, import_kw = grid_range_kw(problem.packed[0])
    for step, (least_kw, most_kw) in enumerate(steps[["demand_min_kw", "demand_max_kw"]].tolist()):
        if least_kw > import_kw + TOLERANCE_KW:
            return f"a shortfall of {least_kw - import_kw:.6g} kW at step {step}"
        if most_kw < export_kw - TOLERANCE_KW:
            return f"a surplus of {export_kw - most_kw:.6g} kW at step {step} has nowhere to go"

    program = Program(problem, Formulation(battery_signs(problem)))
    imbalance_kw = least_imbalance_kw(program, program.coefficients(problem))
    if imbalance_kw is None:
        return "the battery cannot keep its charge in bounds over the horizon"
    hours = problem.packed[0]["step_hours"]
    parts = [
        f"a {name} of {hours * kw.sum():.6g} kWh from step {(kw > 1e-3 * kw.max()).argmax()} on"
        for name, kw in zip(("shortfall", "surplus"), imbalance_kw, strict=True)
        if kw.max() > 0.0
    ]
    return f"the nearest plan leaves {' and '.join(parts) or 'a rounding error'}"
