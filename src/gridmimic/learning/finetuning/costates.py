"""The slope of a window's bill in the network's outputs, from one pass back through its steps.

Where the bill is continuous, a step hands on to the later ones only its charge and the month's
peaks. Their costates say what one more kWh, or one more kW of peak, adds to the rest of the bill.
Going back, each step is tried with other outputs and states, and priced with the costates after it.
So a trial costs one step, where a what-if run costs a day's or a month's.

A level acts only while the charge is near it, so levels get finite nudges, which reach further. The
cap does not: each step near the month's peak would then be blamed for all of a higher one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled, generic, specialised
from gridmimic.common.jit.copying import copy
from gridmimic.control.decoders.levels import CAP, RESERVE, STORE_UP_TO
from gridmimic.control.decoders.universal import UniversalDecoder, wanted_action
from gridmimic.control.packed_policy import run_network
from gridmimic.learning.finetuning.replay import Replay, value_per_kwh
from gridmimic.learning.recipe import CostateSettings
from gridmimic.plant.episode import exogenous
from gridmimic.plant.flows import protected_flows, step_costs, total_cost
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State
from gridmimic.plant.state import SOC, view
from gridmimic.tariffs import demand
from gridmimic.tariffs.calendar import time_in
from gridmimic.tariffs.meter import begin_step
from gridmimic.tariffs.peaks import record_import

# Of the battery's range, and of the power scale. Outputs have only single precision.
_SMALL_CHARGE, _SMALL_POWER, _FEEDBACK = 1e-4, 1e-3, 0.01


class _Sweep(NamedTuple):
    """`costates` has each demand charge's, and then the stored energy's."""

    costates: Floats
    free_kw: Floats
    is_metered: NDArray[np.bool_]
    row: Floats
    outputs: Float32Array
    features: Float32Array


class _Step(NamedTuple):
    """`free_kw` is the import that raises no peak."""

    site: Site
    generators: Generators
    decoder: UniversalDecoder
    state: State
    forecast: Exogenous
    truth: Exogenous
    free_kw: float


def has_costates(microgrid: Microgrid) -> bool:
    """Whether its bill is continuous, and needs no state but the charge and a peak per charge."""
    contract, step_minutes = microgrid.charges, round(60 * microgrid.step_hours)
    if microgrid.generators or (contract and (contract.periods or contract.minimum.is_paid)):
        return False
    return not any(
        each.tiers or each.n_days > 1 or (each.interval_minutes or 0) > step_minutes
        for each in microgrid.demand_charges
    )


def draw_nudges(
    done: Replay, settings: CostateSettings, random: np.random.Generator
) -> Float32Array:
    """A size for each output, and 0 for one that means nothing on this site."""
    site, share = done.microgrid.site[0], random.random()
    ranges = np.array(
        [*[settings.level_nudges] * CAP, (_SMALL_POWER, _SMALL_POWER), settings.reserve_nudges]
    )
    nudges = ranges[:, 0] * (ranges[:, 1] / ranges[:, 0]) ** share
    nudges[STORE_UP_TO:CAP] *= site["export_max_kw"] > 0
    nudges[RESERVE] *= done.run.policy.decoder.error_kw > 0
    return nudges.astype(np.float32)


def costate_slopes(done: Replay, nudges: Float32Array) -> Float32Array:
    """A row a step. `nudges` has a size for each output."""
    slopes, n_charges = np.zeros_like(done.run.outputs), len(done.microgrid.contract.demand)
    sweep = _Sweep(
        np.zeros(n_charges + 1),
        np.zeros(n_charges),
        np.zeros(n_charges, bool),
        done.states[0].copy(),
        done.run.outputs[0].copy(),
        done.run.features[0].copy(),
    )
    specialised(_go_back, done)(done, sweep, nudges, slopes)
    return slopes


@generic(nogil=True)
def _go_back(done: Replay, sweep: _Sweep, nudges: Float32Array, slopes: Float32Array) -> None:
    done, sweep, nudges, slopes = borrowed((done, sweep, nudges, slopes))
    site, contract, n_steps = done.microgrid.site[0], done.microgrid.contract, len(slopes)
    outputs, decoder = sweep.outputs, done.run.policy.decoder
    last_meter, small_kw = (
        view(done.states[n_steps], 0).meter,
        _SMALL_POWER * decoder.power_scale_kw,
    )
    for charge in contract.demand:
        if demand.is_billed(charge, last_meter):
            kw = demand.billed_kw(charge, last_meter)
            added = demand.fee(contract, charge, kw + small_kw) - demand.fee(contract, charge, kw)
            sweep.costates[charge.index] = added / small_kw
    sweep.costates[-1] = -0.5 * value_per_kwh(site, done.run.summaries[-1], decoder.price_scale)

    for t in range(n_steps - 1, -1, -1):
        copy(done.states[t], sweep.row, len(sweep.row))
        copy(done.run.outputs[t], outputs, len(outputs))
        state = view(sweep.row, 0)
        if len(state.meter):
            begin_step(contract, state.meter, time_in(done.episode.calendar.times[t]))
        strictest = -1
        for charge in contract.demand:
            j = charge.index
            sweep.free_kw[j] = demand.free_kw(charge, state.meter)
            sweep.is_metered[j] = demand.is_charged_now(charge, state.meter)
            if sweep.is_metered[j] and (
                strictest < 0 or sweep.free_kw[j] < sweep.free_kw[strictest]
            ):
                strictest = j
        forecast, truth = exogenous(done.episode.forecast, t), exogenous(done.episode.truth, t)
        free_kw = sweep.free_kw[strictest] if strictest >= 0 else math.inf
        step = _Step(
            site, done.microgrid.generators, decoder, state.plant, forecast, truth, free_kw
        )
        for k in range(len(nudges)):
            if nudges[k] > 0.0 and (strictest >= 0 or k != CAP):
                outputs[k] += nudges[k]
                higher = _priced(step, sweep, _decided(step, outputs))[0]
                outputs[k] = done.run.outputs[t, k] - nudges[k]
                lower = _priced(step, sweep, _decided(step, outputs))[0]
                slopes[t, k], outputs[k] = (higher - lower) / nudges[k] / 2, done.run.outputs[t, k]
        per_aim_kw = _update_costates(step, sweep, strictest)
        if per_aim_kw != 0.0:
            _add_feedback(done, sweep, t, strictest, per_aim_kw)
    if not len(contract.demand):  # the last hours' slopes hang on the value put on the last charge
        slopes[max(n_steps - round(12 / site.step_hours), 0) :] = 0.0


@generic(forceinline=True)
def _update_costates(step: _Step, sweep: _Sweep, strictest: int) -> float:
    """From those after the step to those before it. Return the slope in an aim that is the cap."""
    site, outputs, scale_kw = step.site, sweep.outputs, step.decoder.power_scale_kw
    action, small_kw = _decided(step, outputs), _SMALL_POWER * scale_kw
    price, grid_kw = _priced(step, sweep, action)
    more_kwh = _toward_middle_kwh(site, step.state.soc_kwh, _SMALL_CHARGE)
    state = State(step.state.soc_kwh + more_kwh, step.state.generator_kw, step.state.held_hours)
    other = _Step(*step[:3], state, *step[4:])
    other_price, other_kw = _priced(other, sweep, _decided(other, outputs))
    if abs(other_kw - grid_kw) * site.step_hours > 2 * abs(more_kwh):  # the action has jumped
        other_price = _priced(other, sweep, action)[0]

    # The cap is the strictest charge's peak so far, or the network's aim if that is higher.
    cap_kw, per_cap_kw = max(step.free_kw, outputs[CAP] * scale_kw), 0.0
    is_at_cap, is_free = abs(grid_kw - cap_kw) < small_kw, cap_kw == step.free_kw
    if is_at_cap:
        outputs[CAP] = (cap_kw + small_kw) / scale_kw
        more_kw = outputs[CAP] * scale_kw - cap_kw
        sweep.free_kw[strictest] += more_kw * is_free
        per_cap_kw = (_priced(step, sweep, _decided(step, outputs))[0] - price) / more_kw
    for j in range(len(sweep.free_kw)):
        if j == strictest and is_at_cap and is_free:
            sweep.costates[j] = per_cap_kw
        elif sweep.is_metered[j] and grid_kw > sweep.free_kw[j]:
            sweep.costates[j] = 0.0  # this step sets a new peak, whatever the old one was
    sweep.costates[-1] = (other_price - price) / more_kwh
    return 0.0 if is_free else per_cap_kw


@generic
def _add_feedback(done: Replay, sweep: _Sweep, t: int, strictest: int, per_aim_kw: float) -> None:
    """The network's aim follows the charge and the peak so far.

    Without the second, a policy could raise its cap a little at each step, and see only the last
    rise as costly.
    """
    run, features, site = done.run, sweep.features, done.microgrid.site[0]
    scale_kw, soc_kwh = run.policy.decoder.power_scale_kw, done.states[t, SOC]
    more_kwh, more_kw = _toward_middle_kwh(site, soc_kwh, _FEEDBACK), _FEEDBACK * scale_kw
    copy(run.features[t], features, len(features))
    for costate, change in ((len(sweep.free_kw), more_kwh), (strictest, more_kw)):
        sweep.row[SOC] = soc_kwh if costate == strictest else soc_kwh + more_kwh
        state = view(sweep.row, 0)
        if costate == strictest:
            charge = done.microgrid.contract.demand[strictest]
            record_import(
                demand.peaks_of(charge, state.meter), demand.free_kw(charge, state.meter) + more_kw
            )
        run_network(run.policy, features, run.summaries[t], state, run.caps_kw[t], run.work)
        sweep.costates[costate] += (
            per_aim_kw * (run.work[CAP] - run.outputs[t, CAP]) * scale_kw / change
        )


@generic(forceinline=True)
def _decided(step: _Step, outputs: Float32Array) -> Setpoint:
    cap_kw = max(step.free_kw, outputs[CAP] * step.decoder.power_scale_kw)
    return wanted_action(
        step.decoder, step.site, step.generators, outputs, step.state, step.forecast, cap_kw
    )


@generic(forceinline=True)
def _priced(step: _Step, sweep: _Sweep, action: Setpoint) -> tuple[float, float]:
    """The step's cost with what it hands on, and the grid's power."""
    flows = protected_flows(step.site, step.state, action, step.truth)
    price = total_cost(
        step_costs(step.site, step.generators, step.state, action, step.truth, flows)
    )
    price += sweep.costates[-1] * flows.soc_kwh
    for j in range(len(sweep.free_kw)):
        kw = sweep.free_kw[j]
        price += sweep.costates[j] * (max(kw, flows.grid_kw) if sweep.is_metered[j] else kw)
    return price, flows.grid_kw


@compiled
def _toward_middle_kwh(site: Site, soc_kwh: float, share: float) -> float:
    range_kwh = site.max_kwh - site.min_kwh
    return math.copysign(share * range_kwh, site.min_kwh + range_kwh / 2 - soc_kwh)
