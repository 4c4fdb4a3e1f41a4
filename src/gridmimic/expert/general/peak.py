"""The part of the program for fees on peaks."""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.expert.general.matrix import Builder, Coefficients, Indices, Term
from gridmimic.expert.peaks import FROM, JUMP, PRICE, Peaks

Bands = tuple[tuple[float, ...], ...]


def peak_shapes(peaks: Peaks) -> tuple[Bands, ...]:
    """What the matrix must know of each fee: nothing, if it is one price per kW."""
    return tuple(
        () if len(bands) == 1 and not bands[0, JUMP] else tuple(map(tuple, bands.tolist()))
        for _, bands in peaks.each()
    )


class PeakPart:
    """A row for each peak and step, so that a solver keeps its model as the windows move on."""

    def __init__(
        self, builder: Builder, shapes: tuple[Bands, ...], bought: Indices, limit_kw: float
    ) -> None:
        self._shapes, self._limit_kw = shapes, limit_kw
        self._excess = builder.columns(len(shapes), high=limit_kw)
        pairs = np.broadcast_arrays(bought, self._excess[:, None])
        self._rows = builder.rows((1.0, pairs[0]), (-1.0, pairs[1])).reshape(pairs[0].shape)
        for excess, bands in zip(self._excess[:, None], shapes, strict=True):
            if bands:
                add_fee(builder, np.array(bands), excess, limit_kw)

    def fill(self, coefficients: Coefficients, peaks: Peaks) -> None:
        for i, (steps, bands) in enumerate(peaks.each()):
            coefficients.row_high[self._rows[i]] = np.where(steps, bands[0, FROM], self._limit_kw)
            coefficients.cost[self._excess[i]] = 0.0 if self._shapes[i] else bands[0, PRICE]


def add_fee(builder: Builder, bands: Floats, excess: Indices, limit_kw: float) -> list[Term]:
    """The power above the first band's start fills the bands. Returns the terms of their cost.

    A band with a jump opens only for its fee. If a price falls, each opens only after the last.
    """
    total, terms = builder.rows((1.0, excess), high=0.0), list[Term]()
    is_convex = bool((np.diff(bands[:, PRICE]) >= 0).all())
    opened: Indices | None = None
    filled: Indices | None = None
    last_kw = math.nan
    for from_kw, to_kw, jump, price in bands[bands[:, FROM] < limit_kw].tolist():
        width_kw = min(to_kw, limit_kw) - from_kw
        if jump:
            before, opened = opened, builder.binary(1, cost=jump)
            builder.add(total, (-width_kw, opened))
            terms.append((jump, opened))
            if before is not None:
                builder.rows((1.0, opened), (-1.0, before), high=0.0)
            continue
        before, filled = filled, builder.columns(1, high=width_kw, cost=price)
        builder.add(total, (-1.0, filled))
        terms.append((price, filled))
        if before is not None and not is_convex:
            reached = builder.binary(1)
            builder.rows((1.0, filled), (-width_kw, reached), high=0.0)
            builder.rows((1.0, before), (-last_kw, reached), low=0.0)
        last_kw = width_kw
    return terms
