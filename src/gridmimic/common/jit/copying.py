"""Copying between arrays inside a kernel."""

import numpy as np

from gridmimic.common.jit.compiled import compiled


@compiled(forceinline=True)
def copy(source: np.ndarray, target: np.ndarray, length: int) -> None:
    """Numba's assignment to a slice takes many times as long, to run and to compile."""
    for i in range(length):
        target[i] = source[i]
