"""How much is supplied, or stored, at each price: a line through points along which neither falls.

Beyond its ends, a response keeps its level. Results go to the start of `out`, which is long enough.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.structured.columns import Columns

Response: TypeAlias = Any  # records of POINT

# `kw` is the battery's power in the last step that went into the level.
POINT = np.dtype([("price", "f8"), ("level", "f8"), ("kw", "f8")], align=True)
NEAR = 1e-7  # levels closer than this are one
SAME_PRICE = 1e-10


@compiled
def place(point: Any, price: float, level: float, kw: float) -> None:
    point.price, point.level, point.kw = price, level, kw


@compiled
def is_linear(unit: Any) -> bool:
    return unit.curvature * (unit.high - unit.low) < SAME_PRICE


@compiled(**NO_REFCOUNT)
def supply(units: Columns, net_kw: float, out: Response) -> int:
    """What these leave for the battery. `out` needs four points a unit."""
    # First the events, by price: a jump in `level`, or a change of the slope in `kw`.
    events, n_events, level = out[2 * len(units) :], 0, -net_kw
    for j in range(len(units)):
        unit, level = units[j], level + units[j].low
        if is_linear(unit):
            n_events = _insert(events, n_events, unit.linear, unit.high - unit.low, 0.0)
            continue
        for kw, slope in ((unit.low, 1.0 / unit.curvature), (unit.high, -1.0 / unit.curvature)):
            n_events = _insert(events, n_events, unit.linear + unit.curvature * kw, 0.0, slope)
    count, price, slope = 0, 0.0, 0.0
    for k in range(n_events):
        event = events[k]
        level += max(slope, 0.0) * (event.price - price)
        price, jump, slope = event.price, event.level, slope + event.kw
        place(out[count], price, level, level)
        count, level = count + 1, level + jump
        if jump > 0.0:
            place(out[count], price, level, level)
            count += 1
    if count == 0:
        place(out[0], 0.0, level, level)
    return max(count, 1)


@compiled(**NO_REFCOUNT, forceinline=True)
def _insert(events: Response, count: int, price: float, jump: float, slope: float) -> int:
    k = count
    while k > 0 and events[k - 1].price > price:
        events[k] = events[k - 1]
        k -= 1
    place(events[k], price, jump, slope)
    return count + 1


@compiled(**NO_REFCOUNT)
def between(points: Response, low: float, high: float, out: Response) -> int:
    """The response, held between two levels. It has no point if it cannot reach them."""
    if points[0].level > high + NEAR or points[-1].level < low - NEAR:
        return 0
    k, count = _first_above(points, low), 0
    if k > 0:
        price, kw = _on_segment(points, k, low)
        place(out[0], price, low, kw)
        count = 1
    while k < len(points) and points[k].level < high:
        out[count] = points[k]
        k, count = k + 1, count + 1
    if k < len(points):
        price, kw = _on_segment(points, k, high)
        place(out[count], price, high, kw)
        count += 1
    return count


@compiled(**NO_REFCOUNT)
def add(earlier: Response, step: Response, out: Response) -> int:
    """Their levels' sum. At equal prices, the battery waits to charge and waits to discharge."""
    i = j = 0
    while i < len(earlier) or j < len(step):
        is_earlier = j == len(step)
        if i < len(earlier) and j < len(step):
            lead = step[j].price - earlier[i].price
            is_earlier = lead > 0.0 or (lead == 0.0 and step[j].kw < 0.0)
        if is_earlier:
            point = earlier[i]
            level, kw = _at_price(step, j, point.price)
        else:
            point = step[j]
            level, kw = _at_price(earlier, i, point.price)[0], point.kw
        place(out[i + j], point.price, point.level + level, kw)
        i, j = i + is_earlier, j + (not is_earlier)
    return i + j


@compiled(**NO_REFCOUNT)
def level_at(points: Response, price: float) -> float:
    k = 0
    while k < len(points) and points[k].price < price:
        k += 1
    return _at_price(points, k, price)[0]


@compiled(**NO_REFCOUNT)
def reach(points: Response, level: float) -> tuple[float, float, float]:
    """The lowest and the highest price that give this level, and the battery's power there."""
    k = _first_above(points, level - NEAR)
    lowest = _on_segment(points, k, level - NEAR)[0] if k > 0 else -math.inf
    while k < len(points) and points[k].level <= level:
        k += 1
    kw = _on_segment(points, k, level)[1]
    while k < len(points) and points[k].level <= level + NEAR:
        k += 1
    return lowest, _on_segment(points, k, level + NEAR)[0] if k < len(points) else math.inf, kw


@compiled(**NO_REFCOUNT, forceinline=True)
def _first_above(points: Response, level: float) -> int:
    k = 0
    while k < len(points) and points[k].level <= level:
        k += 1
    return k


@compiled(**NO_REFCOUNT, forceinline=True)
def _on_segment(points: Response, k: int, level: float) -> tuple[float, float]:
    """The price and the power at a level that lies between those of points k - 1 and k."""
    left, right = points[max(k - 1, 0)], points[min(k, len(points) - 1)]
    share = (level - left.level) / max(right.level - left.level, 1e-100)
    return left.price + share * (right.price - left.price), left.kw + share * (right.kw - left.kw)


@compiled(**NO_REFCOUNT, forceinline=True)
def _at_price(points: Response, k: int, price: float) -> tuple[float, float]:
    """The level and the power at a price that lies between those of points k - 1 and k."""
    left, right = points[max(k - 1, 0)], points[min(k, len(points) - 1)]
    share = (price - left.price) / max(right.price - left.price, 1e-100)
    return left.level + share * (right.level - left.level), left.kw + share * (right.kw - left.kw)
