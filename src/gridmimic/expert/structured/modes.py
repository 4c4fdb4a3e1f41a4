"""The discrete choices of a plan: a row for each generator, then these two; a column a step."""

import numpy as np
from numpy.typing import NDArray

Modes = NDArray[np.int8]

BATTERY_ROW, GRID_ROW = -2, -1
N_OTHER_ROWS = 2

FREE = -1
OFF = DISCHARGING = SELLING = 0
ON = CHARGING = BUYING = 1
