"""One step of a dynamic program over the battery's charge, backward and forward.

`stage` is the step's cost, as a curve over the change in charge. `later` is the cost of all later
steps, as a curve over the charge. Neither need be convex. The cost from a charge on is their
infimal convolution,

    min over change of stage(change) + later(charge + change)
"""

import math

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.curves import (
    EPSILON,
    Curve,
    Piece,
    append,
    first_piece,
    joins,
    on_piece,
    put,
    require_capacity,
    rounding,
    value_at,
    within,
)
from gridmimic.expert.dynamic.envelopes import merge
from gridmimic.plant.physics import charge_change_kwh, clip
from gridmimic.plant.records import Site


@compiled(**NO_REFCOUNT)
def add_convolution(
    out: Curve, count: int, stage: Curve, later: Curve, low: float, high: float
) -> int:
    """Lower the curve `out[:count]` to that cost, for charges from `low` to `high`.

    Both curves are cut into convex stretches, and each pair of stretches gives an option.
    """
    j = 0
    while j < len(later):
        end, i = _convex_end(later, j), 0
        # No change is best that just reaches a concave corner, or the high side of a jump.
        skips_left = j > 0 and _step_up(later[j - 1], later[j]) >= -rounding(later[j].value)
        skips_right = end < len(later) and (
            _step_up(later[end - 1], later[end]) <= rounding(later[end].value)
        )
        while i < len(stage):
            stage_end = _convex_end(stage, i)
            skips = (skips_left, skips_right)
            size = _convolve(stage[i:stage_end], later[j:end], low, high, skips, out[count:])
            count, i = merge(out, count, size), stage_end
        j = end
    return count


@compiled(**NO_REFCOUNT)
def add_resting(out: Curve, count: int, site: Site, stage: Curve, later: Curve) -> int:
    """Unless it discharges, a protected battery that would end below its bound ends at it."""
    resting_kwh, at_bound = charge_change_kwh(site, 0.0), value_at(later, site.min_kwh)
    if resting_kwh == 0.0 or at_bound == math.inf:
        return count
    scratch = len(out) - len(stage) - 1
    require_capacity(scratch, count)
    put(out[scratch], site.min_kwh + resting_kwh, site.min_kwh, at_bound, 0.0)
    end = scratch + 1 + within(stage, resting_kwh, 0.0, out[scratch + 1 :])
    charging, floor = out[scratch + 1 : end], out[scratch : scratch + 1]
    return add_convolution(out[:scratch], count, charging, floor, site.min_kwh, math.inf)


@compiled(**NO_REFCOUNT)
def _convex_end(curve: Curve, first: int) -> int:
    """Where the convex stretch that begins with piece `first` stops."""
    j = first + 1
    while j < len(curve):
        before, piece = curve[j - 1], curve[j]
        if piece.slope < before.slope or not joins(before, piece.left, piece.value):
            break
        j += 1
    return j


@compiled
def _step_up(before: Piece, piece: Piece) -> float:
    """The jump from one piece to the next, or NaN across a gap."""
    if piece.left - before.right > EPSILON:
        return math.nan
    return piece.value - on_piece(before, piece.left)


@compiled(**NO_REFCOUNT)
def _convolve(
    stage: Curve, later: Curve, low: float, high: float, skips: tuple[bool, bool], out: Curve
) -> int:
    """For convex curves. It `skips` the changes that land on the left or the right end of `later`.

    At the leftmost charge, the change is at its largest. From there, each step to the right takes
    the cheaper of a smaller change and a fuller landing. So the pieces merge in order of slope.
    """
    require_capacity(len(out), len(stage) + len(later))
    count, i, j = 0, len(stage) - 1, 0
    x, value = later[0].left - stage[i].right, later[0].value + on_piece(stage[i], stage[i].right)
    while x < high and (j < len(later) or (i >= 0 and not skips[1])):
        if i < 0 or (j < len(later) and later[j].slope <= -stage[i].slope):
            slope, width, j = later[j].slope, later[j].right - later[j].left, j + 1
        else:
            slope, width, i = -stage[i].slope, stage[i].right - stage[i].left, i - 1
        if j > 0 or not skips[0]:
            left = max(x, low)
            count = append(
                out, count, left, min(x + width, high), value + slope * (left - x), slope
            )
        x, value = x + width, value + slope * width
    return count


@compiled(**NO_REFCOUNT)
def best_change(
    stage: Curve,
    later: Curve,
    soc_kwh: float,
    changes_kwh: tuple[float, float],
    preferred_kwh: float,
    best: tuple[float, float],
) -> tuple[float, float]:
    """The least cost from this charge on with a change in this range, and that change.

    It returns `best` unless it finds a better pair. Ties go to the change nearest `preferred_kwh`.
    """
    for i in range(len(stage)):
        option = stage[i]
        low, high = max(option.left, changes_kwh[0]), min(option.right, changes_kwh[1])
        j = first_piece(later, soc_kwh + low) if low <= high + EPSILON else len(later)
        while j < len(later) and later[j].left <= soc_kwh + high + EPSILON:
            piece, j = later[j], j + 1
            left = clip(piece.left - soc_kwh, low, high)
            right, slope = clip(piece.right - soc_kwh, low, high), option.slope + piece.slope
            change = left if slope > 0.0 else right
            if abs(slope) * (right - left) < 1e-10:
                change = clip(preferred_kwh, left, right)
            cost = on_piece(option, change) + on_piece(piece, soc_kwh + change)
            tie, is_nearer = (
                1e-10 + 1e-13 * abs(cost),
                abs(change - preferred_kwh) < abs(best[1] - preferred_kwh),
            )
            if cost < best[0] - tie or (cost < best[0] + tie and is_nearer):
                best = (cost, change)
    return best


@compiled(**NO_REFCOUNT)
def best_resting(
    site: Site,
    stage: Curve,
    later: Curve,
    soc_kwh: float,
    preferred_kwh: float,
    best: tuple[float, float],
    scratch: Curve,
) -> tuple[float, float]:
    """`best_change` among those that leave a protected battery at its bound, or resting below."""
    resting_kwh, floor_kwh = charge_change_kwh(site, 0.0), min(soc_kwh, site.min_kwh)
    if resting_kwh == 0.0 or soc_kwh + resting_kwh > floor_kwh + EPSILON:
        return best
    require_capacity(len(scratch), 1)
    put(scratch[0], floor_kwh + resting_kwh, floor_kwh, value_at(later, floor_kwh), 0.0)
    return best_change(stage, scratch[:1], soc_kwh, (resting_kwh, 0.0), preferred_kwh, best)
