"""The array types that kernels are compiled for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Float32Array = NDArray[np.float32]


def as_floats(values: Any) -> Floats:
    """Contiguous and writable, since any other array would compile a kernel once more."""
    return np.require(values, np.float64, ["C", "W"])
