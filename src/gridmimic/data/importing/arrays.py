"""The arrays that the importer works on."""

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats as Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Seconds = NDArray[np.int64]
"""Times since 1970, by UTC or by a local clock."""

DAY_SECONDS = 86400
