"""A reading's time on the site's clock, whatever clock it was stamped on.

Training learns the site's zone from its data. If that shows no clock change, the zone is a guess,
and a stamp that could be the site's own is believed before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.jit.compiled import compiled

NO_OFFSET = 100_000  # seconds; no clock is that far from UTC


class PackedZone(NamedTuple):
    """`changes` has the minute since 1970 from which each offset holds, and its minutes."""

    changes: NDArray[np.int64]
    is_known: bool
    trained_seconds: int  # the offset at the end of the training data


@compiled
def site_offset_seconds(
    zone: PackedZone, minute: int, given_seconds: int, next_minute: int, latest_seconds: int
) -> int:
    """For a stamp at a `minute` of UTC, or of its own clock if it is given `NO_OFFSET`.

    `next_minute` is the step that is due, in UTC. `latest_seconds` is the offset of the reading
    before, or `NO_OFFSET`.
    """
    if given_seconds != NO_OFFSET:
        own_seconds = _offset_seconds(zone, minute)
        is_near = given_seconds != 0 and abs(given_seconds - own_seconds) <= 3600
        is_believed = not zone.is_known and (is_near or given_seconds == zone.trained_seconds)
        return given_seconds if is_believed else own_seconds
    if latest_seconds != NO_OFFSET:
        # An hour that the clock repeats is told apart by the step that is due.
        due_seconds = _offset_seconds(zone, next_minute) if zone.is_known else latest_seconds
        if abs(minute - due_seconds // 60 - next_minute) < 30:
            return due_seconds
    near_seconds = _offset_seconds(zone, minute - zone.trained_seconds // 60)
    return _offset_seconds(zone, minute - near_seconds // 60)


@compiled
def _offset_seconds(zone: PackedZone, minute: int) -> int:
    row = 0
    while row + 1 < len(zone.changes) and zone.changes[row + 1, 0] <= minute:
        row += 1
    return 60 * zone.changes[row, 1]
