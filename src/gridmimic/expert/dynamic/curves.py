"""Piecewise linear functions of one number, which may have jumps and gaps.

A curve is an array of pieces, from left to right. Where there is no piece, the value is infinite.
Nothing here allocates: a result goes to the start of `out`, and its number of pieces is returned.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled

Piece: TypeAlias = Any  # one record of PIECE
Curve: TypeAlias = Any  # an array of them
Result = TypeVar("Result")

# `value` is that at the left end.
PIECE = np.dtype([(name, "f8") for name in ("left", "right", "value", "slope")], align=True)
EPSILON = 1e-9  # places closer than this are one

_FIRST_SIZE, _MOST_KEPT_SIZE = 2**16, 2**22  # pieces
_buffer = np.empty(_FIRST_SIZE, PIECE)


class BufferFullError(Exception):
    pass


def with_buffer(kernel: Callable[..., Result], *arguments: Any) -> Result:
    """Call a kernel with a buffer for its curves as the last argument, a larger if that fills up.

    A kernel holds the interpreter's lock and leaves nothing there, so all can share one buffer.
    """
    global _buffer
    buffer = _buffer
    while True:
        try:
            return kernel(*arguments, buffer)
        except BufferFullError:
            buffer = np.empty(4 * len(buffer), PIECE)
            if len(buffer) <= _MOST_KEPT_SIZE:
                _buffer = buffer


def new_buffer() -> Curve:
    """For a kernel that runs without the lock. It is as large as has been needed so far."""
    return np.empty_like(_buffer)


@compiled
def require_capacity(n_pieces: int, needed: int) -> None:
    if needed > n_pieces:
        raise BufferFullError


@compiled
def put(piece: Piece, left: float, right: float, value: float, slope: float) -> None:
    piece.left, piece.right, piece.value, piece.slope = left, right, value, slope


@compiled
def on_piece(piece: Piece, x: float) -> float:
    return piece.value + piece.slope * (x - piece.left)


@compiled(**NO_REFCOUNT)
def first_piece(curve: Curve, x: float) -> int:
    """The first piece that reaches `x`."""
    low, high = 0, len(curve)
    while low < high:
        middle = (low + high) >> 1
        if curve[middle].right < x - EPSILON:
            low = middle + 1
        else:
            high = middle
    return low


@compiled(**NO_REFCOUNT)
def value_at(curve: Curve, x: float) -> float:
    """At a jump, the lower side."""
    value, j = math.inf, first_piece(curve, x)
    while j < len(curve) and curve[j].left <= x + EPSILON:
        value, j = min(value, on_piece(curve[j], x)), j + 1
    return value


@compiled(**NO_REFCOUNT)
def copy(curve: Curve, out: Curve) -> int:
    """`out` may overlap `curve` if it starts before it."""
    require_capacity(len(out), len(curve))
    for j in range(len(curve)):
        piece = curve[j]
        put(out[j], piece.left, piece.right, piece.value, piece.slope)
    return len(curve)


@compiled(**NO_REFCOUNT)
def within(curve: Curve, low: float, high: float, out: Curve) -> int:
    """The part from `low` to `high`, which may be a single point."""
    require_capacity(len(out), len(curve))
    count = 0
    for j in range(len(curve)):
        piece = curve[j]
        left, right = max(piece.left, low), min(piece.right, high)
        if left <= right + EPSILON:
            put(out[count], left, max(left, right), on_piece(piece, left), piece.slope)
            count += 1
    return count


@compiled(**NO_REFCOUNT, forceinline=True)
def append(out: Curve, count: int, left: float, right: float, value: float, slope: float) -> int:
    """Lengthen the last piece if this one continues it. Slivers are rounding, and are dropped."""
    if right - left < 0.1 * EPSILON:
        return count
    if count > 0 and out[count - 1].slope == slope and joins(out[count - 1], left, value):
        out[count - 1].right = right
        return count
    put(out[count], left, right, value, slope)
    return count + 1


@compiled
def joins(piece: Piece, x: float, value: float) -> bool:
    """Whether a piece ends at this point."""
    return x - piece.right <= EPSILON and abs(on_piece(piece, x) - value) <= rounding(value)


@compiled
def rounding(value: float) -> float:
    return 1e-9 + 1e-13 * abs(value)
