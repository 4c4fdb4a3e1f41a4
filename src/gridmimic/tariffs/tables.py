"""A contract as kernels read it, and the places of the meter's registers."""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats

# The registers that every meter starts with. The first four are a `TariffTime`, of the coming step.
MINUTE, MONTH, WINDOWS, PERIOD = range(4)
N_DAYS, HAS_TODAY, PAID_THIS_YEAR, ENERGY_COST, N_COMMON = range(4, 9)
# Each energy period's follow, in kWh: the month's import, its export, and the surplus from before.
BOUGHT, SOLD, BANKED, N_PER_PERIOD = range(4)
# A demand charge's begin with these. Then come its peaks, and those of earlier months.
FLOOR, INTERVAL_KWH, N_BEFORE_PEAKS = range(3)

TOP, AMOUNT, PER_DAY, PER_KW = range(4)  # the columns of `tiers`
MONTHS, DAYS, FIRST_MINUTE, N_MINUTES, OWNER = range(5)  # and of `lines`
MOST_RATCHET_MONTHS = 36

DEMAND_CHARGE = np.dtype(
    [(name, "i8") for name in ("index", "first", "peaks", "earlier", "stop", "n_days")]
    + [(name, "i8") for name in ("months", "first_tier", "last_tier", "is_stepped")]
    + [(name, "i8") for name in ("interval_minutes", "ratchet_months", "first_given", "stop_given")]
    + [("takes_daily_peaks", "i8"), ("floor_kw", "f8"), ("ratchet_shares", "f8", 12)],
    align=True,
)
ENERGY_PERIOD = np.dtype([(name, "i8") for name in ("first", "first_tier", "last_tier")])
DemandRecord: TypeAlias = Any
PeriodRecord: TypeAlias = Any


class TariffTime(NamedTuple):
    """Where a step lies in a contract.

    `minute` counts from 1970 on the tariff's clock, and the billing `month` from the year 0.
    `windows` has a bit for each demand charge that meters the step. `period` is its energy's.
    """

    minute: int
    month: int
    windows: int
    period: int


class PackedContract(NamedTuple):
    """`tiers` has the blocks or fees of all charges, and the (month, kW) of peaks that were given.

    `lines` are windows. Their owner is a demand charge's index, or -1 less an energy period's.
    """

    n_registers: int
    step_minutes: int
    billing_day: int
    is_netted: bool
    fixed: tuple[float, float]  # by month and by day
    minimum: tuple[float, float, float]  # and by year
    demand: Any  # records of DEMAND_CHARGE
    periods: Any  # records of ENERGY_PERIOD
    tiers: Floats
    lines: NDArray[np.int64]
    holidays: NDArray[np.int64]


class Charge(Protocol):
    def add_to(self, contract: PackedContract) -> PackedContract:
        """The contract with this charge, and with any registers that it needs after the others."""


NO_CHARGES = PackedContract(
    0,
    60,
    1,
    False,
    (0.0, 0.0),
    (0.0, 0.0, 0.0),
    np.empty(0, DEMAND_CHARGE),
    np.empty(0, ENERGY_PERIOD),
    np.empty((0, 4)),
    np.empty((0, 5), np.int64),
    np.empty(0, np.int64),
)
