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

PEAK_PER_KW, PEAK_TIERS = range(2)  # the kinds
TIER_SLACK_KW = 1e-4  # rounding that does not reach the next tier

ChargeRecord: TypeAlias = Any  # one record of _CHARGE
_CHARGE = np.dtype(
    [(name, "i8") for name in ("kind", "first", "stop", "first_tier", "last_tier", "n_days")]
    + [("price_per_kw", "f8")],
    align=True,
)


class Charge(Protocol):
    @property
    def tiers(self) -> tuple[tuple[float, float], ...] | None: ...

    @property
    def n_registers(self) -> int:
        """How many numbers the meter must keep for it through a month."""

    def record_fields(self) -> dict[str, float]:
        """Its `kind`, and what else the meter's kernels need to know of it."""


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

    @property
    def n_registers(self) -> int:
        return RANKED + self.n_days

    def record_fields(self) -> dict[str, float]:
        kind = PEAK_TIERS if self.tiers else PEAK_PER_KW
        return {"kind": kind, "n_days": self.n_days, "price_per_kw": self.price_per_kw or 0.0}


class Contract(NamedTuple):
    """The charges as kernels read them. `tiers` has a row (up to kW, fee) for each of theirs."""

    charges: Any  # records of _CHARGE
    tiers: Floats


def pack_contract(charges: Sequence[Charge]) -> Contract:
    """Each charge gets the meter's registers from `first` to `stop`, and its rows of tiers."""
    records, n_registers = np.zeros(len(charges), _CHARGE), 0
    tiers: list[tuple[float, float]] = []
    for record, charge in zip(records, charges, strict=True):
        for name, value in charge.record_fields().items():
            record[name] = value
        record["first"], record["first_tier"] = n_registers, len(tiers)
        n_registers += charge.n_registers
        tiers += charge.tiers or ()
        record["stop"], record["last_tier"] = n_registers, len(tiers) - 1
    return Contract(records, np.array(tiers, np.float64).reshape(-1, 2))
