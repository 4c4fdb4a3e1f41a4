"""Where fine-tuning starts under a contract's demand charges: the best constant corrections.

The teacher knows the future, and so empties the battery just in time. With real forecasts one
empty hour loses a month's saving, and gradients learn slowly from events as rare as that. So the
search starts from a battery that is kept full, and then moves one correction at a time.
"""

from collections.abc import Callable, Iterable

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.control.decoders.caps import FLOOR, GIVE_WAY, OUTPUTS_PER_CHARGE, OWN_CAP
from gridmimic.control.decoders.levels import CAP, LEVEL_GAIN

_N_PASSES = 2
_RESERVES = np.array([0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2]) / LEVEL_GAIN  # 2 is from empty to full
# In shares of the highest net load.
_SHARES = {
    FLOOR: np.linspace(0, 0.9, 10),
    OWN_CAP: np.array([-0.3, -0.15, -0.07, 0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45]),
    GIVE_WAY: np.array([-1, -0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2]),
}


def search_corrections(
    bills: Callable[[list[Float32Array]], Iterable[float]],
    n_outputs: int,
    first_cap: int,
    highest_load: float,
) -> Float32Array:
    """What to add to each output. `highest_load` is in typical loads, as the caps are."""
    firsts, levels = np.arange(first_cap, n_outputs, OUTPUTS_PER_CHARGE), np.arange(CAP)
    values = {kind: highest_load * shares for kind, shares in _SHARES.items()}
    moves = [(firsts + kind, values[kind]) for kind in (FLOOR, OWN_CAP)] + [(levels, _RESERVES)]
    moves += [(own + kind, values[kind]) for kind in values for own in firsts[:, None]]
    best = np.zeros(n_outputs, np.float32)
    best[levels] = _RESERVES[-1]
    for outputs, choices in _N_PASSES * moves:
        tried = np.tile(best, (1 + len(choices), 1))
        for row, value in zip(tried[1:], choices, strict=True):
            row[outputs] = value
        best = tried[np.argmin(list(bills(list(tried))))]
    return best
