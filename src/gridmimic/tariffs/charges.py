"""What a contract charges besides energy. Each charge is a part, and the meter adds them up."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_count, require_number
from gridmimic.common.errors import InputError
from gridmimic.tariffs.peaks import RANKED

TIER_SLACK_KW = 1e-4  # rounding that does not reach the next tier

# Its registers run from `first` to `stop`. With no tiers, `last_tier` is below `first_tier`.
_PEAK = np.dtype(
    [(name, "i8") for name in ("first", "stop", "n_days", "first_tier", "last_tier")]
    + [("price_per_kw", "f8")],
    align=True,
)
PeakRecord: TypeAlias = Any  # one record of _PEAK


class Contract(NamedTuple):
    """The charges as kernels read them, with a table for each kind."""

    n_registers: int  # how many numbers the meter keeps through a month
    peak_charges: Any  # records of _PEAK
    tiers: Floats  # rows of (up to kW, fee)


class Charge(Protocol):
    def add_to(self, contract: Contract) -> Contract:
        """The contract with this charge, and with any registers that it needs after the others."""


def pack_contract(charges: Sequence[Charge]) -> Contract:
    contract = Contract(0, np.empty(0, _PEAK), np.empty((0, 2)))
    for charge in charges:
        contract = charge.add_to(contract)
    return contract


@dataclass(frozen=True)
class PeakCharge:
    """Paid each calendar month on the mean of its `n_days` highest daily peaks of import.

    `tiers` are (up to kW, fee) pairs. Above the last, its fee holds.
    """

    n_days: int = 1
    price_per_kw: float | None = None
    tiers: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        require_count("n_days", self.n_days, low=1, high=31)
        if (self.price_per_kw is None) == (not self.tiers):
            raise InputError("price_per_kw or tiers must be given, and not both")
        if not self.tiers:
            require_number("price_per_kw", self.price_per_kw)
            object.__setattr__(self, "tiers", None)
            return
        object.__setattr__(self, "tiers", tuple(map(tuple, self.tiers)))
        for index, (up_to_kw, fee) in enumerate(self.tiers):
            require_number(f"tiers.{index}'s kW", up_to_kw)
            require_number(f"tiers.{index}'s fee", fee)
        for lower, upper in pairwise(self.tiers):
            if upper[0] <= lower[0] or upper[1] < lower[1]:
                raise InputError(
                    f"tiers must rise in kW and not fall in fee, but {list(upper)} follows "
                    f"{list(lower)}"
                )

    @property
    def steepest_price_per_kw(self) -> float:
        """For tiers, from the top of one to the top of the next."""
        rises = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self.tiers or ())]
        return self.price_per_kw or max(rises, default=0.0)

    def add_to(self, contract: Contract) -> Contract:
        first, stop = contract.n_registers, contract.n_registers + RANKED + self.n_days
        tiers = np.vstack([contract.tiers, *(self.tiers or ())])
        own = (
            first,
            stop,
            self.n_days,
            len(contract.tiers),
            len(tiers) - 1,
            self.price_per_kw or 0,
        )
        peak_charges = np.append(contract.peak_charges, np.array([own], _PEAK))
        return contract._replace(n_registers=stop, peak_charges=peak_charges, tiers=tiers)
