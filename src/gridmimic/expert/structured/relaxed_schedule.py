"""One generator at given prices, without its timers and with no ramp but that from its first power.

That bounds its true cost from below, and is the answer whenever the schedule breaks no rule. The
rows of `work` hold the cost from each step on, after a step on and after a step off; the same for
the step itself on and off; and its best power when on.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.structured.modes import OFF, ON, Modes
from gridmimic.plant.physics import can_be_off, clip
from gridmimic.plant.records import GeneratorRecord

_AFTER_ON, _AFTER_OFF, _IF_ON, _IF_OFF, _KW = range(5)
_ROUNDING_KW = 1e-9


@compiled(**NO_REFCOUNT)
def fill_relaxed_costs(
    generator: GeneratorRecord,
    hours: float,
    before_kw: float,
    prices: Floats,
    fixed: Modes,
    work: Floats,
) -> None:
    curvature = 2.0 * generator.fuel_quadratic * hours * hours
    per_curvature, after_on, after_off = 1.0 / max(curvature, 1e-100), 0.0, 0.0
    work[_AFTER_ON, len(prices)] = work[_AFTER_OFF, len(prices)] = 0.0
    for t in range(len(prices) - 1, -1, -1):
        reach_kw, linear = (t + 1) * generator.ramp_kw, hours * (generator.fuel_linear - prices[t])
        low_kw = max(generator.min_kw, before_kw - reach_kw)
        high_kw = min(generator.max_kw, before_kw + reach_kw)
        kw = clip(-linear * per_curvature, low_kw, high_kw)
        on = generator.running_cost * hours + (linear + 0.5 * curvature * kw) * kw + after_on
        on = math.inf if fixed[t] == OFF or low_kw > high_kw else on
        may_be_off = fixed[t] != ON and can_be_off(generator, before_kw - t * generator.ramp_kw)
        off = after_off if may_be_off else math.inf
        after_on, after_off = (
            min(on, generator.stop_cost + off),
            min(generator.start_cost + on, off),
        )
        work[_AFTER_ON, t], work[_AFTER_OFF, t] = after_on, after_off
        work[_IF_ON, t], work[_IF_OFF, t], work[_KW, t] = on, off, kw


@compiled(**NO_REFCOUNT)
def follow_relaxed_schedule(
    generator: GeneratorRecord,
    before_kw: float,
    timer_steps: tuple[int, int],
    first_switch: int,
    work: Floats,
    powers_kw: Floats,
) -> float:
    """Write the schedule and return its cost, or NaN if it breaks a ramp or a timer."""
    cost, free_from = work[_AFTER_ON if before_kw > 0.0 else _AFTER_OFF, 0], first_switch
    for t in range(len(powers_kw) if cost < math.inf else 0):
        was_on = before_kw > 0.0
        is_on = work[_IF_OFF, t] > work[_AFTER_OFF, t]
        if was_on:
            is_on = work[_IF_ON, t] <= work[_AFTER_ON, t]
        kw = work[_KW, t] if is_on else 0.0
        if abs(kw - before_kw) > generator.ramp_kw + _ROUNDING_KW:
            return math.nan
        if is_on != was_on:
            if t < free_from:
                return math.nan
            free_from = t + (timer_steps[0] if is_on else timer_steps[1])
        powers_kw[t] = before_kw = kw
    return cost
