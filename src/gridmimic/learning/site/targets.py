"""The teacher's steps as features and targets for a site policy.

An action only brackets the four charge levels: a teacher that buys no charge shows that the level
to buy up to lies below the charge, and no more. The target is the least correction that
agrees with that. Open intervals would let a level drift to where no small change has any effect.
"""

import math

import numpy as np
import polars as pl

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.decoders.levels import LEVEL_GAIN
from gridmimic.control.decoders.powers import output_columns
from gridmimic.control.features.blocks import LOAD, RENEWABLE
from gridmimic.control.features.levels import LEVELS_WORK, fill_levels
from gridmimic.control.features.site import fill_state, fill_view
from gridmimic.control.features.site_layout import (
    BUY_UP_TO,
    CAP,
    POWERS,
    RESERVE,
    SELL_DOWN_TO,
    STORE_UP_TO,
    USE_DOWN_TO,
    SiteConstants,
)
from gridmimic.learning.examples import Examples, column, state_of
from gridmimic.learning.site.tape import Tape
from gridmimic.plant.flows import Flows, protected_flows
from gridmimic.plant.physics import battery_room_kw, grid_range_kw, running_range_kw
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State

_NEAR = 1e-4  # of the typical load, or of a generator's range
_FIRST_RESERVE = 0.5  # the teacher needs none, and at 0 a nudge would seldom show one's worth


def site_examples(policy: SiteConstants, table: pl.DataFrame, tape: Tape) -> Examples:
    """`tape` holds the rows of `table`. Steps without a plan are left out."""
    shape = (table.height, policy.widths[-1])
    features = np.zeros((table.height, policy.widths[0]), np.float32)
    low, high = np.full(shape, -np.inf, np.float32), np.full(shape, np.inf, np.float32)
    low[:, CAP] = high[:, CAP] = 0
    low[:, RESERVE] = high[:, RESERVE] = _FIRST_RESERVE
    has_timers = "held_hours" in table.columns
    held_hours = column(table, "held_hours") if has_timers else np.empty((table.height, 0))
    steps = (column(table, "state"), held_hours, column(table, "expert"))
    _fill(policy, tape, steps, Examples(features, low, low, high))
    labels, solved = np.zeros(shape, np.float32).clip(low, high), table["solved"].to_numpy()
    low[:, :POWERS] = high[:, :POWERS] = labels[:, :POWERS]
    return Examples(features[solved], labels[solved], low[solved], high[solved])


@compiled
def _fill(
    policy: SiteConstants, tape: Tape, steps: tuple[Floats, Floats, Floats], examples: Examples
) -> None:
    site, generators, layout = policy.site[0], policy.generators, policy.layout[0]
    states, held_hours, actions = steps
    at, work = output_columns(len(generators)), np.empty(LEVELS_WORK, np.float32)
    for row in range(len(states)):
        features, low, high = examples.features[row], examples.low[row], examples.high[row]
        state, action = state_of(states[row], held_hours[row]), actions[row]
        fill_view(features, layout, tape.blocks[row], tape.hour[row], tape.month_left[row])
        fill_levels(features, site, layout, tape.blocks[row], site.import_max_kw, work)
        fill_state(features, site, generators, state)

        done = Setpoint(action[: at.balance], action[at.balance], action[at.curtailment], math.inf)
        truth = Exogenous(tape.truth[row, LOAD], tape.truth[row, RENEWABLE], 0.0, 0.0)
        flows = protected_flows(site, state, done, truth)
        _bracket_levels(site, state.soc_kwh, flows, _NEAR * layout.power_scale_kw, low, high)
        for level in range(SELL_DOWN_TO + 1):  # as corrections to the features
            low[level] = (low[level] - features[level]) / LEVEL_GAIN
            high[level] = (high[level] - features[level]) / LEVEL_GAIN
        _bracket_generators(generators, state, done.generator_kw, low, high)


@compiled
def _bracket_levels(
    site: Site, soc_kwh: float, flows: Flows, near_kw: float, low: Float32Array, high: Float32Array
) -> None:
    """From -1 for empty to 1 for full. Where a limit held the teacher, that side stays open."""
    gain = 2 / (site.max_kwh - site.min_kwh)
    before, after = gain * (soc_kwh - site.min_kwh) - 1, gain * (flows.soc_kwh - site.min_kwh) - 1
    (out_kw, in_kw), (export_kw, import_kw) = battery_room_kw(site, soc_kwh), grid_range_kw(site)
    grid_kw, battery_kw = flows.grid_kw, flows.battery_kw
    buys, sells = grid_kw > near_kw, grid_kw < -near_kw
    charges, discharges = battery_kw > near_kw, battery_kw < -near_kw
    could_charge, could_discharge = battery_kw < in_kw - near_kw, battery_kw > out_kw + near_kw
    could_buy, could_sell = grid_kw < import_kw - near_kw, grid_kw > export_kw + near_kw

    if buys and charges:
        low[BUY_UP_TO] = after
    if could_buy and could_charge:
        high[BUY_UP_TO] = max(before, after)
    if buys and could_discharge:
        low[USE_DOWN_TO] = min(before, after)
    if could_buy and discharges:
        high[USE_DOWN_TO] = after
    if could_sell and charges:
        low[STORE_UP_TO] = after
    if sells and could_charge:
        high[STORE_UP_TO] = max(before, after)
    if could_sell and could_discharge:
        low[SELL_DOWN_TO] = min(before, after)
    if sells and discharges:
        high[SELL_DOWN_TO] = after


@compiled
def _bracket_generators(
    generators: Generators,
    state: State,
    generator_kw: Floats,
    low: Float32Array,
    high: Float32Array,
) -> None:
    n = len(generators)
    for i in range(n):
        generator, kw = generators[i], generator_kw[i]
        if kw <= 0.0:
            high[POWERS + n + i] = -1.0
            continue
        low[POWERS + n + i] = 1.0
        span_kw = max(generator.max_kw - generator.min_kw, 1e-9)
        least_kw, most_kw = running_range_kw(generator, state.generator_kw[i])
        if kw > least_kw + _NEAR * span_kw:
            low[POWERS + i] = 2 * (kw - generator.min_kw) / span_kw - 1
        if kw < most_kw - _NEAR * span_kw:
            high[POWERS + i] = 2 * (kw - generator.min_kw) / span_kw - 1
