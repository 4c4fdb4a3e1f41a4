"""What a controller sees, and what it answers."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridmimic.compiled import compiled
from gridmimic.errors import InputError
from gridmimic.microgrid.parameters import require_number

Floats = NDArray[np.float64]

_SERIES = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
_N_POWERS = 3  # the series that cannot be negative come first


class Action(NamedTuple):
    """`grid_kw` is negative when sold; `curtailment` is the fraction of the load not served."""

    generator_kw: Floats
    grid_kw: float
    curtailment: float


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Observation:
    """The state at a step's start, and forecasts from that step on.

    `generator_kw` holds the previous step's powers. Prices may run further than the forecasts.
    """

    soc_kwh: float
    generator_kw: Floats
    load_kw: Floats
    renewable_kw: Floats
    buy_price: Floats
    sell_price: Floats
    time: datetime | None

    def __init__(
        self,
        soc_kwh: float,
        generator_kw: ArrayLike,
        load_kw: ArrayLike,
        renewable_kw: ArrayLike,
        buy_price: ArrayLike,
        sell_price: ArrayLike,
        time: datetime | None = None,
    ) -> None:
        if type(soc_kwh) is not float or not math.isfinite(soc_kwh):
            require_number("soc_kwh", soc_kwh, low=-math.inf)
        if time is not None and not isinstance(time, datetime):
            raise InputError(f"time must be a datetime, not {time!r}")
        assign = object.__setattr__
        assign(self, "soc_kwh", float(soc_kwh))
        assign(self, "time", time)
        given = (generator_kw, load_kw, renewable_kw, buy_price, sell_price)
        for name, values in zip(_SERIES, given, strict=True):
            assign(self, name, _as_series(name, values))
        self._check()

    def _check(self) -> None:
        n_steps = len(self.load_kw)
        if n_steps == 0:
            raise InputError("load_kw is empty")
        if len(self.renewable_kw) != n_steps:
            raise InputError(f"renewable_kw has {len(self.renewable_kw)} steps, load_kw {n_steps}")
        if len(self.buy_price) < n_steps:
            raise InputError(f"buy_price has {len(self.buy_price)} steps, load_kw {n_steps}")
        if len(self.sell_price) != len(self.buy_price):
            raise InputError(
                f"sell_price has {len(self.sell_price)} steps, buy_price {len(self.buy_price)}"
            )
        series, index = _first_fault(
            self.generator_kw, self.load_kw, self.renewable_kw, self.buy_price, self.sell_price
        )
        if series >= 0:
            name = _SERIES[series]
            low = 0.0 if series < _N_POWERS else -math.inf
            require_number(f"{name}[{index}]", float(getattr(self, name)[index]), low)


def _as_series(name: str, values: Any) -> Floats:
    # A copy, so that the caller's later writes cannot undo the checks, and so that kernels
    # always get the one array type that they were compiled for.
    try:
        series = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers") from None
    if series.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers")
    return series


@compiled
def _first_fault(
    generator_kw: Floats, load_kw: Floats, renewable_kw: Floats, buy: Floats, sell: Floats
) -> tuple[int, int]:
    for number, series in enumerate((generator_kw, load_kw, renewable_kw, buy, sell)):
        for index in range(len(series)):
            if not math.isfinite(series[index]) or (number < _N_POWERS and series[index] < 0):
                return number, index
    return -1, -1
