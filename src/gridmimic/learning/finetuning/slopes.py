"""The slope of a window's bill in the network's outputs, measured by what-if runs.

Much of a site's bill has no derivative: a generator starts or not, a tier is reached or not. But
in training the future is known. So change one output, run the same policy on through the same
days, and compare the bills. That counts every later consequence, switches included.
"""

import math
from collections import namedtuple
from dataclasses import fields
from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled, generic, specialised
from gridmimic.control.decoders.caps import OUTPUTS_PER_CHARGE, OWN_CAP
from gridmimic.control.decoders.levels import CAP, POWERS, STORE_UP_TO
from gridmimic.learning.finetuning.replay import Replay
from gridmimic.learning.finetuning.what_if import (
    Trial,
    Workspace,
    new_workspace,
    what_if,
    within_range,
)
from gridmimic.learning.recipe import WhatIfSettings
from gridmimic.plant.episode import LOAD, RENEWABLE
from gridmimic.plant.physics import total_power_kw
from gridmimic.plant.records import Site
from gridmimic.plant.state import view
from gridmimic.tariffs.demand import is_billed

# These choose which trials are made. Weights make up for that, so they move only the noise.
_LOW_SHARE, _TIGHT_ODDS = 0.1, 8.0
_GENERATOR_SHARE, _FAR_RIVAL_SHARE = 0.3, 0.1
_FORCE = 1e4  # on a switch, more than any network puts there

PackedSettings: Any = namedtuple("PackedSettings", [each.name for each in fields(WhatIfSettings)])  # type: ignore[misc]


def measure_slopes(done: Replay, settings: WhatIfSettings, draws: Floats) -> Float32Array:
    """A row a step. Each row of `draws` is three uniform numbers, for a trial."""
    slopes, packed = np.zeros_like(done.run.outputs), PackedSettings(**vars(settings))
    specialised(_measure, done)(done, new_workspace(done), packed, draws, slopes)
    return slopes


@generic(nogil=True)
def _measure(
    done: Replay, workspace: Workspace, settings: Any, draws: Floats, slopes: Float32Array
) -> None:
    done, workspace, slopes = borrowed((done, workspace, slopes))
    (packed, generators, contract), n_steps = done.microgrid, len(slopes)
    site, n, has_peak = packed[0], len(generators), len(contract.demand) > 0
    n_held = max(round(settings.hold_hours / site.step_hours), 1)
    n_followed = round(settings.follow_hours / site.step_hours)
    # The trials lie evenly along the running sum of the odds.
    odds = _odds_of_trial(done)
    n_starts, spacing = n_steps if has_peak else max(n_steps - n_followed, 1), 0.0
    for step in range(n_starts):
        spacing += odds[step] / len(draws)
    start, passed = 0, odds[0]
    for index in range(len(draws)):
        while passed < (index + draws[index, 0]) * spacing and start < n_starts - 1:
            start += 1
            passed += odds[start]
        trial = Trial(start, start + n_held, n_followed, spacing / (odds[start] * n_held))
        for output in range(POWERS + n):
            size = _nudge_size(settings, site, n, output, draws[index, 1])
            share = 1.0 if output < CAP else _GENERATOR_SHARE
            if size > 0.0 and draws[index, 2] < share:
                _level_slope(done, workspace, _one_of(trial, share), output, size, slopes)
        _switch_slopes(done, workspace, settings, trial, draws[index, 2], slopes)
    if has_peak:
        _cap_slopes(done, workspace, settings, draws, slopes)


@generic
def _cap_slopes(
    done: Replay, workspace: Workspace, settings: Any, draws: Floats, slopes: Float32Array
) -> None:
    """A cap that is lower for an hour saves nothing, so it is nudged to the month's end.

    Where each charge has its own outputs, `cap_trials` of them are tried, evenly spaced.
    """
    n_steps, n = len(slopes), len(done.microgrid.generators)
    first, month_end = POWERS + 2 * n, view(done.states[n_steps], n).meter
    charges, n_billed = done.microgrid.contract.demand, 0
    for charge in charges:
        n_billed += is_billed(charge, month_end)
    share = min(settings.cap_trials / max(n_billed * OUTPUTS_PER_CHARGE, 1), 1.0)
    due, later = draws[0, 2], int(draws[0, 0] * n_steps)
    for charge in charges:
        nudges = settings.tier_nudges if charge.is_stepped else settings.cap_nudges
        size = _between(nudges, draws[0, 1])
        if slopes.shape[1] == first:
            for start in (0, later):
                _level_slope(done, workspace, Trial(start, n_steps, 0, 0.5), CAP, size, slopes)
        elif is_billed(charge, month_end):
            own = first + OUTPUTS_PER_CHARGE * charge.index
            for output in range(own, own + OUTPUTS_PER_CHARGE):
                due += share
                if due >= 1.0:
                    due -= 1.0
                    start = later * (draws[output % len(draws), 2] < 0.5)
                    trial = Trial(start, n_steps, 0, 1 / share)
                    _level_slope(done, workspace, trial, output, size, slopes)
            for step in range(n_steps):
                slopes[step, CAP] += slopes[step, own + OWN_CAP]


@compiled
def _nudge_size(settings: Any, site: Site, n_generators: int, output: int, draw: float) -> float:
    """0 for the cap, and for an output that means nothing on this site."""
    if output < CAP:
        limit_kw = site.import_max_kw if output < STORE_UP_TO else site.export_max_kw
        return _between(settings.level_nudges, draw) if limit_kw > 0.0 else 0.0
    return _between(settings.generator_nudges, draw) if output > CAP and n_generators else 0.0


@generic
def _odds_of_trial(done: Replay) -> Floats:
    """Higher in the hours before the battery runs low while it alone can carry the load.

    Unserved load and new peaks are rare and dear. Tried more often and weighted less, the steps
    that lead to them give the same mean slope with less noise.
    """
    site, n, truth = done.microgrid.site[0], len(done.microgrid.generators), done.episode.truth
    range_kwh = site.max_kwh - site.min_kwh
    n_before = round(2 * range_kwh / done.run.policy.decoder.power_scale_kw / site.step_hours) + 1
    odds, n_left = np.ones(len(truth)), 0
    for step in range(len(odds) - 1, -1, -1):
        after = view(done.states[step + 1], n).plant
        supply_kw = done.run.caps_kw[step] + total_power_kw(after.generator_kw)
        is_needed = truth[step, LOAD] - truth[step, RENEWABLE] > supply_kw
        if is_needed and after.soc_kwh < site.min_kwh + _LOW_SHARE * range_kwh:
            n_left = n_before
        if n_left > 0:
            odds[step], n_left = _TIGHT_ODDS, n_left - 1
    return odds


@generic
def _level_slope(
    done: Replay,
    workspace: Workspace,
    trial: Trial,
    output: int,
    size: float,
    slopes: Float32Array,
) -> None:
    """Nudge one output each way. The step that first acts differently gets the blame.

    An output that is far beyond its range is drawn back, but driven no further.
    """
    nudge = workspace.nudge
    for change in (-size, size):
        nudge[output] = change
        extra, step = what_if(done, workspace, trial)
        if step >= 0:
            slope, value = trial.weight * extra / (2 * change), done.run.outputs[step, output]
            beyond = value - within_range(len(done.microgrid.generators), output, value)
            if abs(beyond) < size or slope * beyond > 0.0:
                slopes[step, output] += slope
    nudge[output] = 0.0


@generic
def _switch_slopes(
    done: Replay,
    workspace: Workspace,
    settings: Any,
    trial: Trial,
    draw: float,
    slopes: Float32Array,
) -> None:
    """Try each generator switched the other way, and each running one swapped for an idle one.

    Think of the policy as taking such a rival by chance, the likelier the nearer its switches are
    to 0. The slope of the expected bill then moves them toward the cheaper choice.
    """
    n, start, nudge = len(done.microgrid.generators), trial.start, workspace.nudge
    first = POWERS + n
    for i in range(first, first + n):
        for j in range(i, first + n):
            one, other = done.run.outputs[start, i], done.run.outputs[start, j]
            if j > i and (one > 0.0) == (other > 0.0):
                continue
            lead = abs(one) + (abs(other) if j > i else 0.0)
            chance = 1 / (1 + math.exp(settings.switch_sharpness * lead))
            share = min(_FAR_RIVAL_SHARE + 4 * chance, 1.0)
            if draw >= share:
                continue
            nudge[i], nudge[j] = -math.copysign(_FORCE, one), -math.copysign(_FORCE, other)
            extra, step = what_if(done, workspace, trial)
            if step >= 0:
                gradient = _switch_probability_gradient(settings, chance, extra)
                slope = trial.weight / share * extra * gradient
                slopes[step, i] += slope * np.sign(nudge[i])
                slopes[step, j] += slope * np.sign(nudge[j]) if j > i else 0.0
            nudge[i] = nudge[j] = 0.0


@compiled
def _switch_probability_gradient(settings: Any, chance: float, extra: float) -> float:
    """The slope of a rival's chance in its switches.

    That vanishes for a rival that is seldom taken, however good. So a share of it is the slope of
    a logistic loss, which does not, and which is also least where the cheaper choice is taken.
    """
    logistic = 0.5 * (chance if extra > 0.0 else 1 - chance)
    share = settings.logistic_share
    return settings.switch_sharpness * ((1 - share) * chance * (1 - chance) + share * logistic)


@compiled
def _one_of(trial: Trial, share: float) -> Trial:
    return Trial(trial.start, trial.stop, trial.n_followed, trial.weight / share)


@compiled
def _between(sizes: tuple[float, float], share: float) -> float:
    return sizes[0] * (sizes[1] / sizes[0]) ** share
