"""A mixed-integer program's columns and rows, as arrays that any solver can read."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridmimic.common.arrays import Floats

Indices = NDArray[np.int32]
Term = tuple[Floats | float, Indices]  # a factor, and a column for each row


class Coefficients(NamedTuple):
    """What may change from one problem to the next."""

    cost: Floats
    offset: float
    low: Floats
    high: Floats
    row_low: Floats
    row_high: Floats


class BackendResult(NamedTuple):
    """A solver's best point, if any, and its bound: infinite if there is provably no point.

    `failure` says why it stopped short of a proof, unless that was the time limit.
    """

    x: Floats | None
    lower_bound: float
    proven: bool
    failure: str = ""


class Builder:
    def __init__(self) -> None:
        self.n_columns = self.n_rows = 0
        self.binaries: list[Indices] = []
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Floats, Indices, Indices]] = []

    def columns(self, *shape: int, high: float = 1.0, cost: float = 0.0) -> Indices:
        first, self.n_columns = self.n_columns, self.n_columns + math.prod(shape)
        self._columns.append(np.full((math.prod(shape), 2), (cost, high)))
        return np.arange(first, self.n_columns, dtype=np.int32).reshape(shape)

    def binary(self, *shape: int, cost: float = 0.0) -> Indices:
        columns = self.columns(*shape, cost=cost)
        self.binaries.append(columns.ravel())
        return columns

    def rows(
        self, *terms: Term, low: Floats | float = -math.inf, high: Floats | float = math.inf
    ) -> Indices:
        """`low <= the terms' sum <= high`, in a row for each entry of a term's columns."""
        shape, first = terms[0][1].shape, self.n_rows
        self.n_rows += math.prod(shape)
        rows = np.arange(first, self.n_rows, dtype=np.int32)
        self.add(rows, *terms)
        bounds = np.empty((*shape, 2))
        bounds[..., 0], bounds[..., 1] = low, high
        self._rows.append(bounds.reshape(-1, 2))
        return rows

    def add(self, rows: Indices, *terms: Term) -> None:
        for factor, columns in terms:
            self._entries.append((np.full(columns.shape, factor).ravel(), rows, columns.ravel()))

    def finish(self) -> tuple[sparse.csr_array, Coefficients]:
        """The matrix, and the numbers that were given with its columns and rows."""
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self.n_rows, self.n_columns))
        cost, high = np.concatenate(self._columns).T
        row_low, row_high = np.concatenate(self._rows).T
        return matrix, Coefficients(cost, 0.0, np.zeros(self.n_columns), high, row_low, row_high)
