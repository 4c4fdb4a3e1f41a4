"""One backward step of the battery's dynamic program, on piecewise linear functions.

A function is an array whose rows are corners: the charge, the value there, and the slope to the
right. A stage gives the step's cost against the change in charge: three changes (least, at zero
power, most), the costs at them, and the two slopes between. Both steps return the new number of
corners: 0 if no charge leads on, and `TOO_MANY` if they do not fit.
"""

import math

from gridmimic.compiled import compiled
from gridmimic.microgrid.records import Floats

KWH, VALUE, SLOPE = 0, 1, 2
TOO_MANY = -1

Stage = tuple[tuple[float, float, float], tuple[float, float, float], tuple[float, float]]

_HAIR_KWH = 1e-10


@compiled
def convex_step(
    later: Floats, size: int, stage: Stage, min_kwh: float, max_kwh: float, out: Floats
) -> int:
    """For a convex function and a convex stage: their segments, merged in order of slope."""
    changes, costs, slopes = stage
    if size + 2 > len(out):
        return TOO_MANY
    kwh, value = later[0, KWH] - changes[2], later[0, VALUE] + costs[2]
    count, j, piece = 0, 0, 1
    while j < size - 1 or piece >= 0:
        if piece < 0 or (j < size - 1 and later[j, SLOPE] <= -slopes[piece]):
            slope, width = later[j, SLOPE], later[j + 1, KWH] - later[j, KWH]
            j += 1
        else:
            slope, width = -slopes[piece], changes[piece + 1] - changes[piece]
            piece -= 1
        left, right = max(kwh, min_kwh), min(kwh + width, max_kwh)
        if left < right:
            count = _extend(out, count, left, value + slope * (left - kwh), slope, right)
        kwh, value = kwh + width, value + slope * width
    return count


@compiled
def general_step(
    later: Floats, size: int, stage: Stage, min_kwh: float, max_kwh: float, out: Floats
) -> int:
    """For any shape. The best change is a corner of the stage, or lands on one of `later`.

    Between two charges at which those coincide, that leaves five lines to take the minimum of.
    """
    changes, costs, slopes = stage
    # The last rows of `out` serve as scratch: the five lines, and how many corners of `later`
    # each of the stage's three changes has passed.
    lines, passed = out[-6:-1], out[-1]
    passed[0] = passed[1] = passed[2] = 0.0
    count, left = 0, max(later[0, KWH] - changes[2], min_kwh)
    end = min(later[size - 1, KWH] - changes[0], max_kwh)
    while left < end - _HAIR_KWH:
        right = end
        for k in range(3):
            j = int(passed[k])
            while j < size and later[j, KWH] - changes[k] <= left + _HAIR_KWH:
                j += 1
            passed[k] = j
            if j < size:
                right = min(right, later[j, KWH] - changes[k])
            lines[k, VALUE], lines[k, SLOPE] = math.inf, 0.0
            if 0 < j < size:
                rise = later[j - 1, SLOPE] * (left + changes[k] - later[j - 1, KWH])
                lines[k, VALUE] = costs[k] + later[j - 1, VALUE] + rise
                lines[k, SLOPE] = later[j - 1, SLOPE]
        for piece in range(2):
            lowest = math.inf
            for j in range(int(passed[piece]), int(passed[piece + 1])):
                lowest = min(lowest, later[j, VALUE] + slopes[piece] * later[j, KWH])
            lines[3 + piece, VALUE] = (
                lowest + costs[piece] - slopes[piece] * (left + changes[piece])
            )
            lines[3 + piece, SLOPE] = -slopes[piece]

        if count + 12 > len(out):
            return TOO_MANY
        count = _lower_envelope(lines, left, right, out, count)
        left = right
    return count


@compiled
def _lower_envelope(lines: Floats, left: float, right: float, out: Floats, count: int) -> int:
    """Append the minimum of lines, given by their values at `left`, from `left` to `right`."""
    line = 0
    for k in range(1, len(lines)):
        if lines[k, VALUE] < lines[line, VALUE]:
            line = k
    kwh = left
    while line >= 0:
        value, slope = lines[line, VALUE], lines[line, SLOPE]
        until, line = right, -1
        for k in range(len(lines)):
            if lines[k, SLOPE] < slope:
                crossing = left + (lines[k, VALUE] - value) / (slope - lines[k, SLOPE])
                if crossing < until:
                    until, line = crossing, k
        # Lines that meet at a corner cross a rounding error away from it.
        if until >= right - 100 * _HAIR_KWH:
            until, line = right, -1
        if line < 0 or until > kwh + 100 * _HAIR_KWH:
            count = _extend(out, count, kwh, value + slope * (kwh - left), slope, until)
            kwh = until
    return count


@compiled(inline="always")
def _extend(out: Floats, count: int, left: float, value: float, slope: float, right: float) -> int:
    """Append a segment, or lengthen the last one if it has the same slope."""
    if count == 0 or out[count - 2, SLOPE] != slope:
        last = max(count - 1, 0)
        out[last, KWH], out[last, VALUE], out[last, SLOPE] = left, value, slope
        count = last + 2
    out[count - 1, KWH], out[count - 1, VALUE] = right, value + slope * (right - left)
    return count
