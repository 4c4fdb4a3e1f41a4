"""What a network reads and writes."""

from dataclasses import astuple, dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from gridmimic.common.checks import require_choice, require_count, require_number

LayoutRecord: TypeAlias = Any  # a Layout as a NumPy record, which kernels read by field name
PackedLayout: TypeAlias = Any  # an array of that one record

# Outlook features take the nearest steps one by one, then means over spans that end here.
N_SINGLE_STEPS = 12
SPAN_ENDS = (16, 24, 32, 48, 64, 96, 128, 192, 288, 576)
N_HARMONICS = 3


@dataclass(frozen=True)
class Layout:
    """`n_prices` is how many steps of prices are read, and `price_scale` a typical price."""

    n_generators: int
    horizon: int
    n_prices: int
    n_beta: int
    t_w: int
    outlook: bool
    battery_output: bool
    price_scale: float

    def __post_init__(self) -> None:
        # Kernels index by these without checking.
        for name in ("n_generators", "horizon", "n_prices", "n_beta", "t_w"):
            require_count(name, getattr(self, name))
        for name in ("outlook", "battery_output"):
            require_choice(name, getattr(self, name), (True, False))
        require_number("horizon", self.horizon, low=max(self.t_w, 1), high=self.n_prices)
        require_number("price_scale", self.price_scale, low=1e-12)

    @property
    def n_features(self) -> int:
        shared = 1 + self.n_generators + self.n_beta * self.t_w
        if not self.outlook:
            return shared + 4 * self.horizon
        spans = 2 * _count_spans(self.horizon) + _count_spans(self.n_prices)
        return shared + self.n_generators + 1 + spans + 2 * N_HARMONICS

    @property
    def n_outputs(self) -> int:
        n_switches = self.n_generators + 1 if self.battery_output else 0
        return self.n_generators + 2 + n_switches

    def packed(self) -> PackedLayout:
        return np.array([astuple(self)], _RECORD)


_RECORD = np.dtype([(field.name, field.type) for field in fields(Layout)], align=True)


def _count_spans(n_steps: int) -> int:
    starts = (*range(N_SINGLE_STEPS + 1), *SPAN_ENDS[:-1])
    return sum(start < n_steps for start in starts)
