"""The time of `time.monotonic`, for kernels."""

import time
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from gridmimic.common.jit.compiled import compiled

Clock = NDArray[np.int64]  # room for the C library's answer

_MONOTONIC = time.CLOCK_MONOTONIC
_clock_gettime: Any = types.ExternalFunction("clock_gettime", types.intc(types.intc, types.uintp))


def new_clock() -> Clock:
    return np.zeros(2, np.int64)


@compiled
def nanoseconds(clock: Clock) -> int:
    _clock_gettime(_MONOTONIC, clock.ctypes.data)
    return clock[0] * 1_000_000_000 + clock[1]
