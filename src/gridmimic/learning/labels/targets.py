"""What a decoder's labels are made from, and what they are.

A target is an interval, and the loss is the squared distance from it. For the paper's outputs it
is a point, which gives the mean squared error. It is open on a side where any output beyond it
gives the same action.
"""

from typing import NamedTuple

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.records import N_SETPOINT_NUMBERS, Setpoint, setpoint_from


class Examples(NamedTuple):
    """`labels` are what the teacher did; any output from `low` to `high` does the same."""

    features: Float32Array
    labels: Float32Array
    low: Float32Array
    high: Float32Array


@compiled
def setpoint_of(action: Floats) -> Setpoint:
    """A teacher's whole action: the generators' powers, and then its other numbers."""
    n = len(action) - N_SETPOINT_NUMBERS
    return setpoint_from(action[:n], action[n:])
