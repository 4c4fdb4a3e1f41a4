"""The Gaussian noise that pushes the expert off its own path, so that it shows the way back."""

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.learning.recipe import NoiseSettings
from gridmimic.plant.parameters import Microgrid

# Both give 30 kW on the built-in microgrids, whose battery holds 1230 kWh between its bounds.
_HOURS_TO_FILL = 41
_SHARE_OF_POWER = 0.05


def covariance(noise: NoiseSettings, microgrid: Microgrid) -> Floats:
    """Σ over generators, grid and curtailment."""
    if noise.covariance is not None:
        return np.array(noise.covariance)
    battery = microgrid.battery
    # The battery absorbs the noise, so its size sets the default.
    default_kw = min(
        (battery.max_kwh - battery.min_kwh) / _HOURS_TO_FILL,
        _SHARE_OF_POWER * (battery.max_power_kw or np.inf),
    )
    generator_kw = [
        min(default_kw, _SHARE_OF_POWER * generator.max_kw)
        if noise.generator_kw is None
        else noise.generator_kw
        for generator in microgrid.generators
    ]
    grid_kw = default_kw if noise.grid_kw is None else noise.grid_kw
    deviations = np.array([*generator_kw, grid_kw, noise.curtailment], dtype=float)

    # n inputs cannot all be correlated below -1/(n-1), so -1 stands for that limit.
    n_others = max(int(np.count_nonzero(deviations)) - 1, 1)
    correlation = noise.correlation if noise.correlation >= 0 else noise.correlation / n_others
    matrix = correlation * np.outer(deviations, deviations)
    np.fill_diagonal(matrix, deviations**2)
    return matrix


def draw_noise(matrix: Floats, n_steps: int, random: np.random.Generator) -> Floats:
    """A row for each step. An input without variance gets exactly 0."""
    deviations = np.sqrt(np.maximum(np.diag(matrix), 0))
    units = np.where(deviations > 0, deviations, 1)
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    # The symmetric root is unique, so the draws do not depend on how eigenvectors are chosen.
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    return random.standard_normal((n_steps, len(matrix))) @ root * deviations
