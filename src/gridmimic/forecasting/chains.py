"""A forecast's errors as a Markov chain along its lead: some quantiles, and the moves among them.

An error that is high at one lead tends to stay high at the next. That is what empties a battery,
and what a spread for each lead alone would miss.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Floats


class Chain(NamedTuple):
    """`nodes` are mean errors by class, stage and state. `chances` are the first stage's.

    `moves[stage, i, j]` is the chance of state j at the next stage, from state i at this one.
    """

    nodes: Floats
    moves: Floats
    chances: Floats


def fit_chain(
    errors: Floats,
    classes: NDArray[np.int64],
    n_classes: int,
    groups: NDArray[np.int64],
    edges: Floats,
) -> Chain:
    """From errors and their classes by origin and stage. The stages of a group are pooled.

    A state lies between two of the quantiles in `edges`. Each node and each row of moves is drawn
    toward that of all classes, as by one more error.
    """
    n_groups, n_states, chances = groups.max() + 1, len(edges) - 1, np.diff(edges)
    cells = classes * n_groups + groups
    states = _states(errors, cells, edges)

    def means(places: NDArray[np.int64], n_places: int, prior: Floats | float) -> Floats:
        totals, counts = (np.bincount(places.ravel(), w, n_places) for w in (errors.ravel(), None))
        return (totals + prior) / (counts + 1)

    pooled = means(groups * n_states + states, n_groups * n_states, 0.0)
    nodes = means(cells * n_states + states, n_classes * len(pooled), np.tile(pooled, n_classes))
    pairs = (groups[:-1] * n_states + states[:, :-1]) * n_states + states[:, 1:]
    counts = np.bincount(pairs.ravel(), minlength=n_groups * n_states**2)
    moves = counts.reshape(n_groups, n_states, n_states) + chances
    moves /= moves.sum(axis=2, keepdims=True)
    nodes = np.sort(nodes.reshape(n_classes, n_groups, n_states), axis=2)
    return Chain(np.ascontiguousarray(nodes[:, groups]), moves[groups], chances)


def _states(errors: Floats, cells: NDArray[np.int64], edges: Floats) -> NDArray[np.int64]:
    """By each error's rank in its cell. Equal errors are ranked at random."""
    shuffled = np.random.default_rng(0).permutation(errors.size)
    flat_cells = cells.ravel()
    order = shuffled[np.argsort(errors.ravel()[shuffled])]
    order = order[np.argsort(flat_cells[order].astype(np.int16), kind="stable")]
    counts, sorted_cells = np.bincount(flat_cells), flat_cells[order]
    ranks = np.arange(errors.size) - (np.cumsum(counts) - counts)[sorted_cells]
    states = np.empty(errors.size, np.int64)
    states[order] = np.searchsorted(edges, (ranks + 0.5) / counts[sorted_cells]) - 1
    return states.reshape(errors.shape)
