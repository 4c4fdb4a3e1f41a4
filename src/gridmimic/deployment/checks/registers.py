"""What the checks remember, as places in one array of numbers, and what they know of the site."""

import math
from typing import NamedTuple

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.margin import N_MISS_NUMBERS
from gridmimic.plant.records import Generators, PackedSite
from gridmimic.tariffs.tables import PackedContract

# A reading's values, in this order. The first four are also kept, as given and as used.
LOAD, RENEWABLE, GRID, CHARGE, PRESENT_LOAD, PRESENT_RENEWABLE, N_VALUES = range(7)
N_KEPT = CHARGE + 1

LAYOUT_ID = 7_301_001  # a state without it, in the first place, has none of these registers
(
    ID,
    CHECKED_SECONDS,  # the step of the latest reading that was checked
    DOUBTS,  # and what was found in it
    SUSPECT,  # the power that was last found false, or -1
    CHARGE_DOUBT,  # why the charge is being worked out, or 0
    UNSHOWN_KWH,  # how far the charge should have moved while its reading stood still
    NOISE_SHARE,  # the largest recent imbalance, as a share of the widest that is allowed
    N_DISOBEYED,
    ERROR_KW,  # the mean error of the net load's forecast for the step
    N_ERRORS,  # answers in a row that had an error
    N_UNTIMED,  # lines in a row that had no time
    DAY,
    DAY_STEPS,
    N_HIGH_DAYS,
    DAY_SPREAD,  # by what share a day's load commonly differs from its weekday's usual
    IS_BLIND,  # 1 if neither the charge nor the load of the latest step was measured
    GIVEN,
) = range(17)
USED = GIVEN + N_KEPT
REPEATS = USED + N_KEPT  # this and the next two have a place for load, and one for renewables
FORECAST_KW = REPEATS + 2
DAY_SUM_KW = FORECAST_KW + 2
WEEKDAY_KW = DAY_SUM_KW + 2  # the usual mean load of each day of the week
ALARMS = WEEKDAY_KW + 7  # the day and the size of the latest, for each of four kinds
MISSES = ALARMS + 8
N_REGISTERS = MISSES + N_MISS_NUMBERS


class Usual(NamedTuple):
    """What the days before the test were like. A limit that is not known is infinite.

    Powers by day are means. The counts are the steps for which a value may stay the same.
    """

    load_kw: float
    most_load_kw: float
    least_day_load_kw: float
    most_day_load_kw: float
    most_day_renewable_kw: float
    n_same_load: float
    n_zero_load: float
    n_same_renewable: float
    n_zero_renewable: float
    least_buy_price: float
    most_buy_price: float
    most_sell_price: float


class PackedChecks(NamedTuple):
    """`site` has the battery's own minimum, as the inverter knows it, and not the reserve."""

    site: PackedSite
    generators: Generators
    contract: PackedContract
    usual: Usual
    reserve_kwh: float


@compiled
def start_checks(registers: Floats) -> None:
    for i in range(N_REGISTERS):
        registers[i] = math.nan if GIVEN <= i < REPEATS else 0.0
    registers[ID], registers[SUSPECT], registers[NOISE_SHARE] = LAYOUT_ID, -1.0, 0.5
    registers[FORECAST_KW + LOAD], registers[DAY_SPREAD] = math.nan, 0.1
