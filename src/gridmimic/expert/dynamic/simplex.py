"""A linear program of a few columns, which takes microseconds here and far longer in a library."""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import NO_REFCOUNT, compiled
from gridmimic.tariffs.calendar import Integers

_MOST_PIVOTS = 200


@compiled(**NO_REFCOUNT)
def least_cost(tableau: Floats, names: Integers, x: Floats) -> float:
    """Minimise a cost over x >= 0 by the dual simplex method, which overwrites the tableau.

    Its last column has constants. Its first row is the cost, with no coefficient below 0, and each
    other row must come to at least 0. Even if it is cut short, the result is a lower bound.
    `names` is room for a number for each row and column.
    """
    n_rows, n = len(tableau), tableau.shape[1] - 1
    for place in range(n + n_rows):  # what each column, and then each row, stands for
        names[place] = place
    for _ in range(_MOST_PIVOTS):
        row, worst = 0, -1e-9
        for i in range(1, n_rows):
            if tableau[i, n] < worst:
                row, worst = i, tableau[i, n]
        column, least = -1, math.inf
        for j in range(n if row else 0):
            if tableau[row, j] > 1e-11 and tableau[0, j] < least * tableau[row, j]:
                column, least = j, tableau[0, j] / tableau[row, j]
        if column < 0:
            break
        _pivot(tableau, row, column)
        names[column], names[n + row] = names[n + row], names[column]
    for j in range(n):
        x[j] = 0.0
    for i in range(1, n_rows):
        if names[n + i] < n:
            x[names[n + i]] = max(tableau[i, n], 0.0)
    return tableau[0, n]


@compiled(**NO_REFCOUNT)
def _pivot(tableau: Floats, row: int, column: int) -> None:
    gain = -1 / tableau[row, column]
    tableau[row, column] = -1.0
    for j in range(tableau.shape[1]):
        tableau[row, j] *= gain
    for i in range(len(tableau)):
        factor = tableau[i, column]
        if i != row and factor != 0.0:
            tableau[i, column] = 0.0
            for j in range(tableau.shape[1]):
                tableau[i, j] += factor * tableau[row, j]
