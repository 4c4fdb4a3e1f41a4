"""The lower of two curves, and a curve's convex hull."""

import math

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.expert.dynamic.curves import (
    EPSILON,
    Curve,
    append,
    copy,
    on_piece,
    put,
    require_capacity,
    rounding,
    value_at,
)


@compiled(**NO_REFCOUNT)
def lower(first: Curve, second: Curve, raised: float, out: Curve) -> int:
    """At each place, the lower of `first` and of `second` plus `raised`. A tie goes to `first`."""
    require_capacity(len(out), 4 * (len(first) + len(second)))
    count, i, j, x = 0, 0, 0, -math.inf
    while i < len(first) and j < len(second):
        # The next stretch over which neither curve begins or ends a piece.
        one, other = first[i], second[j]
        one_from, other_from = max(one.left, x), max(other.left, x)
        left = min(one_from, other_from)
        value, slope = on_piece(one, left), one.slope
        other_value = on_piece(other, left) + raised
        if one_from < other_from:
            x = min(one.right, other_from)
        elif other_from < one_from:
            x, value, slope = min(other.right, one_from), other_value, other.slope
        else:
            x = min(one.right, other.right)
            at_left, tie = value - other_value, rounding(value)
            at_right = at_left + (slope - other.slope) * (x - left)
            if max(at_left, at_right) > tie:
                if at_left >= -tie:
                    value, slope = other_value, other.slope
                if min(at_left, at_right) < -tie:  # they cross
                    crossing = left + (x - left) * at_left / (at_left - at_right)
                    count = append(out, count, left, crossing, value, slope)
                    left, value = crossing, value + slope * (crossing - left)
                    slope = one.slope if at_left > 0.0 else other.slope
        count = append(out, count, left, x, value, slope)
        i, j = i + (one.right <= x), j + (other.right <= x)

    rest, first_left, added = (first, i, 0.0) if i < len(first) else (second, j, raised)
    for k in range(first_left, len(rest)):
        piece = rest[k]
        left = max(piece.left, x)
        count = append(out, count, left, piece.right, on_piece(piece, left) + added, piece.slope)
    return count


@compiled(**NO_REFCOUNT)
def merge(out: Curve, count: int, size: int) -> int:
    """`lower` in place, of the curve `out[:count]` and the `size` pieces that follow it.

    Options come from left to right, so most of the curve stays.
    """
    if count == 0 or size == 0:
        return count + size
    kept, end = count, count + size
    while kept > 0 and out[kept - 1].right >= out[count].left - EPSILON:
        kept -= 1
    n_new = lower(out[kept:count], out[count:end], 0.0, out[end:])
    return kept + copy(out[end : end + n_new], out[kept:])


@compiled(**NO_REFCOUNT)
def convex_hull(curve: Curve, out: Curve) -> int:
    """The highest convex curve that is nowhere above this one."""
    require_capacity(len(out), 2 * len(curve))
    count, x, value = 0, curve[0].left, curve[0].value
    for j in range(len(curve)):
        for end in (curve[j].left, curve[j].right):
            if end > x + EPSILON:
                reached = value_at(curve, end)
                while count and out[count - 1].slope >= (reached - value) / (end - x):
                    count -= 1
                    x, value = out[count].left, out[count].value
                put(out[count], x, end, value, (reached - value) / (end - x))
                count, x, value = count + 1, end, reached
    return count
