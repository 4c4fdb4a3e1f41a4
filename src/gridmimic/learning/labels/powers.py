"""Labels for the decoders `action` and `battery`."""

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.powers import battery_range_kw, output_columns
from gridmimic.control.features.feature_set import FeatureSet
from gridmimic.learning.labels.targets import Examples, setpoint_of
from gridmimic.learning.recorded import RecordedSteps
from gridmimic.plant.episode import exogenous
from gridmimic.plant.physics import battery_power_kw, net_load_kw, running_range_kw, total_power_kw
from gridmimic.plant.records import N_SETPOINT_NUMBERS, PackedMicrogrid
from gridmimic.plant.state import view

_AT_LIMIT_KW = 1e-4
_NO_CURTAILMENT = 1e-7


def action_examples(
    _: PackedMicrogrid, __: FeatureSet, ___: RecordedSteps, features: Float32Array, actions: Floats
) -> Examples:
    n_numbers = N_SETPOINT_NUMBERS - 2  # beyond the grid's power and the curtailment
    labels = actions[:, :-n_numbers].astype(np.float32)  # no output is a limit or a band
    return Examples(features, labels, labels, labels)


def battery_examples(
    microgrid: PackedMicrogrid,
    layout: FeatureSet,
    steps: RecordedSteps,
    features: Float32Array,
    actions: Floats,
) -> Examples:
    examples = Examples(features, *np.empty((3, len(actions), layout.n_outputs), np.float32))
    _fill_targets(examples, microgrid, steps.states, steps.episode.forecast, actions)
    return examples


@compiled
def _fill_targets(
    examples: Examples,
    microgrid: PackedMicrogrid,
    states: Floats,
    forecast: Floats,
    actions: Floats,
) -> None:
    """An action names the grid's power, but the output is the battery's, which the balance gives.

    Generators and curtailment each get a switch, and no target on their level while off.
    """
    site, generators = microgrid.site[0], microgrid.generators
    at = output_columns(len(generators))
    for row in range(len(states)):
        state, now = view(states[row], len(generators)).plant, exogenous(forecast, row)
        generator_kw, grid_kw, curtailment, limit_kw, _ = setpoint_of(actions[row])
        for i in range(len(generators)):
            limits_kw = running_range_kw(generators[i], state.generator_kw[i])
            _set_level(examples, row, i, generator_kw[i], limits_kw, _AT_LIMIT_KW)
            _set_switch(examples, row, at.switches + i, i, generator_kw[i] > _AT_LIMIT_KW)

        load_kw, renewable_kw = now.load_kw, min(now.renewable_kw, limit_kw)
        supply_kw = total_power_kw(generator_kw) + grid_kw
        battery_kw = battery_power_kw(supply_kw, curtailment, load_kw, renewable_kw)
        net_kw = net_load_kw(load_kw, renewable_kw, curtailment)
        limits_kw = battery_range_kw(site, state.soc_kwh, net_kw)
        _set_level(examples, row, at.balance, battery_kw, limits_kw, _AT_LIMIT_KW)

        fractions, is_curtailing = (0.0, site.max_fraction), curtailment > _NO_CURTAILMENT
        _set_level(examples, row, at.curtailment, curtailment, fractions, _NO_CURTAILMENT)
        _set_switch(examples, row, at.curtailment_switch, at.curtailment, is_curtailing)


@compiled
def _set_level(
    examples: Examples,
    row: int,
    output: int,
    level: float,
    limits: tuple[float, float],
    near: float,
) -> None:
    examples.labels[row, output] = level
    examples.low[row, output] = level if level > limits[0] + near else -np.inf
    examples.high[row, output] = level if level < limits[1] - near else np.inf


@compiled
def _set_switch(examples: Examples, row: int, output: int, level_output: int, is_on: bool) -> None:
    _set_level(examples, row, output, 1.0 if is_on else -1.0, (-1.0, 1.0), 0.0)
    if not is_on:
        examples.low[row, level_output], examples.high[row, level_output] = -np.inf, np.inf
