"""Intervals that take whole blocks of rows as draws: days, weeks or months."""

from collections.abc import Callable

import numpy as np
import polars as pl

_N_RESAMPLES = 4000


def with_interval(
    name: str, statistic: Callable[..., np.ndarray], table: pl.DataFrame
) -> dict[str, float]:
    """`statistic` of the sums of the table's columns, and its 95% interval, where they are finite.

    The first column is not summed: it names each row's block. All columns get the same draws.
    """
    if table.is_empty():
        return {}
    labels, *columns = (column.to_numpy() for column in table)
    blocks, block_of_row = np.unique(labels, return_inverse=True)
    sums = np.array([np.bincount(block_of_row, column) for column in columns])
    draws = np.random.default_rng(0).integers(len(blocks), size=(_N_RESAMPLES, len(blocks)))
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(statistic(*sums.sum(axis=1)))
        resampled = statistic(*sums[:, draws].sum(axis=2))
    if not np.isfinite(value):
        return {}
    if len(blocks) < 2 or not np.isfinite(resampled).all():
        return {name: value}
    low, high = np.quantile(resampled, [0.025, 0.975])
    return {name: value, f"{name}_low": float(low), f"{name}_high": float(high)}


def total_with_interval(name: str, draws: np.ndarray) -> dict[str, float]:
    """The sum of a few draws, with Student's 95% interval. Resampling would be too narrow."""
    from scipy.special import stdtrit

    total, n_draws = float(draws.sum()), len(draws)
    if n_draws < 2:
        return {name: total}
    margin = float(stdtrit(n_draws - 1, 0.975) * draws.std(ddof=1) * np.sqrt(n_draws))
    return {name: total, f"{name}_low": total - margin, f"{name}_high": total + margin}
