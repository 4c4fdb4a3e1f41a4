"""The spacing of readings: finding their steps, and averaging those that keep none."""

from itertools import pairwise

import numpy as np

from gridmimic.data.importing.arrays import Floats, Seconds

_ROWS_TO_SET_A_STEP = 24  # fewer evenly spaced rows may be readings between gaps

Piece = tuple[slice, int]
"""Some rows, and their step."""


def pieces_of(instants: Seconds, at_ends: bool) -> list[Piece]:
    """The rows of each step. Gaps between two steps go to the finer one."""
    advances = np.diff(instants)
    edges = np.concatenate(([0], np.flatnonzero(np.diff(advances)) + 1, [len(advances)]))
    steps = advances[edges[:-1]]
    runs = np.flatnonzero((np.diff(edges) >= _ROWS_TO_SET_A_STEP) & (steps <= 3600))
    if not len(runs):
        distinct, counts = np.unique(advances, return_counts=True)
        divides_all = not (distinct % distinct[0]).any()
        return [(slice(None), int(distinct[0 if divides_all else counts.argmax()]))]
    cuts, piece_steps = [0], [int(steps[runs[0]])]
    for before, after in pairwise(runs):
        if steps[after] != steps[before]:
            cut = edges[before + 1] if steps[after] < steps[before] else edges[after]
            cuts.append(int(cut) + at_ends)
            piece_steps.append(int(steps[after]))
    slices = [slice(start, stop) for start, stop in pairwise([*cuts, len(instants)])]
    return list(zip(slices, piece_steps, strict=True))


def first_off_step(
    instants: Seconds, pieces: list[Piece], least_share: float
) -> tuple[int, int] | None:
    """A reading that is off its piece's step, and that step.

    Whole minutes all fit a step of one minute, so at least `least_share` of the readings must
    also come one step after another.
    """
    for rows, step in pieces:
        times = instants[rows]
        phases, advances = times % step, np.diff(times)
        if (phases != phases[0]).any():
            distinct, counts = np.unique(phases, return_counts=True)
            return int(times[phases != distinct[counts.argmax()]][0]), step
        if len(advances) > 12 and (advances == step).mean() < least_share:
            return int(times[1:][advances != step][0]), step
    return None


def averaged(instants: Seconds, rates: Floats, step: int, phase: int) -> tuple[Seconds, Floats]:
    """The start and the mean of each step that is wholly known.

    `rates[i]` holds from `instants[i]` to the next, and is NaN if unknown. Steps start `phase`
    seconds after a multiple of `step`. The integral is interpolated, so energy is kept.
    """
    edges = np.arange(instants[0] + (phase - instants[0]) % step, instants[-1] + 1, step)

    def means(values: Floats) -> Floats:
        integral = np.append(0, np.cumsum(values * np.diff(instants)))
        return np.diff(np.interp(edges, instants, integral)) / step

    is_known = means(np.isnan(rates).astype(float)) == 0
    return edges[:-1][is_known], means(np.nan_to_num(rates))[is_known].round(9)
