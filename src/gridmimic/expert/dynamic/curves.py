"""Piecewise linear functions of one number, which may have jumps and gaps.

A curve is an array with a row for each piece, from left to right: its two ends, its value at the
left one, and its slope. Where there is no piece, the value is infinite.
"""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.microgrid.records import Floats

LEFT, RIGHT, VALUE, SLOPE = 0, 1, 2, 3
HAIR = 1e-9  # places closer than this are one


@compiled
def line(left: float, right: float, value: float, slope: float) -> Floats:
    curve = np.empty((1, 4))
    put(curve, 0, (left, right, value, slope))
    return curve


@compiled
def put(curve: Floats, j: int, piece: tuple[float, float, float, float]) -> None:
    curve[j, LEFT], curve[j, RIGHT], curve[j, VALUE], curve[j, SLOPE] = piece


@compiled
def on_piece(curve: Floats, j: int, x: float) -> float:
    return curve[j, VALUE] + curve[j, SLOPE] * (x - curve[j, LEFT])


@compiled
def first_piece(curve: Floats, x: float) -> int:
    """The first piece that reaches `x`."""
    low, high = 0, len(curve)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if curve[middle, RIGHT] < x - HAIR else (low, middle)
    return low


@compiled
def value_at(curve: Floats, x: float) -> float:
    """At a jump, the lower side."""
    value, j = math.inf, first_piece(curve, x)
    while j < len(curve) and curve[j, LEFT] <= x + HAIR:
        value, j = min(value, on_piece(curve, j, x)), j + 1
    return value


@compiled
def within(curve: Floats, low: float, high: float) -> Floats:
    """The part from `low` to `high`, which may be a single point."""
    part, count = np.empty((len(curve), 4)), 0
    for j in range(len(curve)):
        left, right = max(curve[j, LEFT], low), min(curve[j, RIGHT], high)
        if left <= right + HAIR:
            put(part, count, (left, max(left, right), on_piece(curve, j, left), curve[j, SLOPE]))
            count += 1
    return part[:count]


@compiled
def convex_end(curve: Floats, first: int) -> int:
    """Where the convex stretch that begins with piece `first` stops."""
    j = first + 1
    while j < len(curve) and curve[j, SLOPE] >= curve[j - 1, SLOPE]:
        if not _joins(curve, j - 1, curve[j, LEFT], curve[j, VALUE]):
            break
        j += 1
    return j


@compiled
def slide(move: Floats, later: Floats, low: float, high: float) -> Floats:
    """For convex curves: the least of `move(d) + later(x + d)` over d, for x from low to high.

    At the leftmost x, d is at its largest. From there, each step to the right takes the cheaper
    of a smaller d and a larger x + d. So the pieces of both merge in order of slope.
    """
    out, count = np.empty((len(move) + len(later), 4)), 0
    i, j = len(move) - 1, 0
    x, value = later[0, LEFT] - move[i, RIGHT], later[0, VALUE] + on_piece(move, i, move[i, RIGHT])
    while i >= 0 or j < len(later):
        if i < 0 or (j < len(later) and later[j, SLOPE] <= -move[i, SLOPE]):
            slope, width, j = later[j, SLOPE], later[j, RIGHT] - later[j, LEFT], j + 1
        else:
            slope, width, i = -move[i, SLOPE], move[i, RIGHT] - move[i, LEFT], i - 1
        left = max(x, low)
        count = _append(out, count, (left, min(x + width, high), value + slope * (left - x), slope))
        x, value = x + width, value + slope * width
    return out[:count]


@compiled
def lower(first: Floats, second: Floats) -> Floats:
    """The lower of two curves at each place."""
    out, count = np.empty((4 * (len(first) + len(second)), 4)), 0
    i, j, x = 0, 0, -math.inf
    while i < len(first) or j < len(second):
        # The next stretch over which neither curve begins or ends a piece.
        first_from = max(first[i, LEFT], x) if i < len(first) else math.inf
        second_from = max(second[j, LEFT], x) if j < len(second) else math.inf
        left = min(first_from, second_from)
        x = min(
            first[i, RIGHT] if first_from == left else first_from,
            second[j, RIGHT] if second_from == left else second_from,
        )
        one = (on_piece(first, i, left), first[i, SLOPE]) if first_from == left else _ABSENT
        other = (on_piece(second, j, left), second[j, SLOPE]) if second_from == left else _ABSENT
        count = _append_lower(out, count, left, x, one, other)
        if i < len(first) and first[i, RIGHT] <= x:
            i += 1
        if j < len(second) and second[j, RIGHT] <= x:
            j += 1
    return out[:count]


@compiled
def convex_hull(curve: Floats) -> Floats:
    """The highest convex curve that is nowhere above this one."""
    out, count = np.empty((2 * len(curve), 4)), 0
    x, value = curve[0, LEFT], curve[0, VALUE]
    for j in range(len(curve)):
        for end in (curve[j, LEFT], curve[j, RIGHT]):
            if end > x + HAIR:
                reached = value_at(curve, end)
                while count and out[count - 1, SLOPE] >= (reached - value) / (end - x):
                    count -= 1
                    x, value = out[count, LEFT], out[count, VALUE]
                put(out, count, (x, end, value, (reached - value) / (end - x)))
                count, x, value = count + 1, end, reached
    return out[:count]


_ABSENT = (math.inf, 0.0)


@compiled
def _append_lower(
    out: Floats,
    count: int,
    left: float,
    right: float,
    one: tuple[float, float],
    other: tuple[float, float],
) -> int:
    """Of two lines, each given by its value at `left` and its slope. A tie goes to `one`."""
    above_left = one[0] - other[0]
    above_right = above_left + (one[1] - other[1]) * (right - left)
    tie = _rounding(min(one[0], other[0]))
    if max(above_left, above_right) <= tie:
        return _append(out, count, (left, right, one[0], one[1]))
    if min(above_left, above_right) >= -tie:
        return _append(out, count, (left, right, other[0], other[1]))
    crossing = left + (right - left) * above_left / (above_left - above_right)
    before, after = (one, other) if above_left < 0.0 else (other, one)
    count = _append(out, count, (left, crossing, before[0], before[1]))
    return _append(out, count, (crossing, right, after[0] + after[1] * (crossing - left), after[1]))


@compiled
def _append(out: Floats, count: int, piece: tuple[float, float, float, float]) -> int:
    """Lengthen the last piece if this one continues it. Slivers are rounding, and are dropped."""
    left, right, value, slope = piece
    if right - left < 0.1 * HAIR:
        return count
    if count and out[count - 1, SLOPE] == slope and _joins(out, count - 1, left, value):
        out[count - 1, RIGHT] = right
        return count
    put(out, count, piece)
    return count + 1


@compiled
def _joins(curve: Floats, j: int, x: float, value: float) -> bool:
    return x - curve[j, RIGHT] <= HAIR and abs(on_piece(curve, j, x) - value) <= _rounding(value)


@compiled
def _rounding(value: float) -> float:
    return 1e-9 + 1e-13 * abs(value)
