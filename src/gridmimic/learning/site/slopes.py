"""The slope of a window's bill in the network's outputs, measured by what-if runs.

Much of a site's bill has no derivative: a generator starts or not, a tier is reached or not. But
in training the future is known. So change one output, run the same policy on through the same
days, and compare the bills. That counts every later consequence, switches included.
"""

import math

import numpy as np

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.borrowing import borrowed
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.features.blocks import LOAD, RENEWABLE
from gridmimic.control.features.site_layout import CAP, POWERS, STORE_UP_TO, SiteConstants
from gridmimic.learning.site.closed_loop import Run, Scratch, Trial, what_if, within_range
from gridmimic.learning.site.tape import Tape
from gridmimic.plant.physics import total_power_kw
from gridmimic.plant.records import Site

# The least and the most that an output is nudged, in its own unit.
_LEVEL_NUDGES, _GENERATOR_NUDGES = (0.05, 0.5), (0.1, 1.0)
_CAP_NUDGES, _TIER_NUDGES = (0.02, 0.2), (0.1, 1.0)
_LOW_SHARE, _TIGHT_ODDS = 0.1, 8.0
_LOGISTIC_SHARE = 0.1
# Runs that tell little are made in only these shares of the trials, and count for more.
_GENERATOR_SHARE, _FAR_RIVAL_SHARE = 0.3, 0.1
_FORCE = 1e4  # on a switch, more than any network puts there
_SHARPNESS = 2.0  # the odds of a choice are e to this, times its lead in switch outputs
_HOLD_HOURS = 0.5  # a shorter nudge drowns in what follows it
_FOLLOW_HOURS = 24.0


@compiled(nogil=True)
def measure_slopes(
    policy: SiteConstants,
    tape: Tape,
    run: Run,
    scratch: Scratch,
    draws: Floats,
    slopes: Float32Array,
) -> None:
    """Add to `slopes`, a row a step. Each row of `draws` is three uniform numbers, for a trial."""
    policy, tape, run, scratch, slopes = borrowed((policy, tape, run, scratch, slopes))
    site, n_steps, n = policy.site[0], len(tape.hour), len(policy.generators)
    n_held = max(round(_HOLD_HOURS / site.step_hours), 1)
    n_followed, has_peak = (
        round(_FOLLOW_HOURS / site.step_hours),
        policy.layout[0].n_peak_days > 0,
    )
    # The trials lie evenly along the running sum of the odds.
    odds = _odds_of_trial(policy, tape, run)
    n_starts, spacing = n_steps if has_peak else n_steps - n_followed, 0.0
    for step in range(n_starts):
        spacing += odds[step] / len(draws)
    start, passed = 0, odds[0]
    for index in range(len(draws)):
        while passed < (index + draws[index, 0]) * spacing and start < n_starts - 1:
            start += 1
            passed += odds[start]
        trial = Trial(start, start + n_held, n_followed, spacing / (odds[start] * n_held))
        for output in range(POWERS + n):
            size = _nudge_size(site, n, output, draws[index, 1])
            share = 1.0 if output < CAP else _GENERATOR_SHARE
            if size > 0.0 and draws[index, 2] < share:
                _level_slope(
                    policy, tape, run, scratch, _one_of(trial, share), output, size, slopes
                )
        _switch_slopes(policy, tape, run, scratch, trial, draws[index, 2], slopes)
    if has_peak:
        # A cap that is lower for an hour saves nothing, so it is nudged to the month's end.
        size = _between(_TIER_NUDGES if len(policy.tiers) else _CAP_NUDGES, draws[0, 1])
        for start in (0, int(draws[0, 0] * n_steps)):
            trial = Trial(start, n_steps, 0, 0.5)
            _level_slope(policy, tape, run, scratch, trial, CAP, size, slopes)


@compiled
def _nudge_size(site: Site, n_generators: int, output: int, draw: float) -> float:
    """0 for the cap, and for an output that means nothing on this site."""
    if output < CAP:
        limit_kw = site.import_max_kw if output < STORE_UP_TO else site.export_max_kw
        return _between(_LEVEL_NUDGES, draw) if limit_kw > 0.0 else 0.0
    return _between(_GENERATOR_NUDGES, draw) if output > CAP and n_generators else 0.0


@compiled
def _odds_of_trial(policy: SiteConstants, tape: Tape, run: Run) -> Floats:
    """Higher in the hours before the battery runs low while it alone can carry the load.

    Unserved load and new peaks are rare and dear. Tried more often and weighted less, the steps
    that lead to them give the same mean slope with less noise.
    """
    site, layout, n = policy.site[0], policy.layout[0], len(policy.generators)
    range_kwh = site.max_kwh - site.min_kwh
    n_before = round(2 * range_kwh / layout.power_scale_kw / site.step_hours) + 1
    odds, n_left = np.ones(len(tape.hour)), 0
    for step in range(len(odds) - 1, -1, -1):
        after = run.states[step + 1]
        supply_kw = run.caps_kw[step] + total_power_kw(after[1 : 1 + n])
        is_needed = tape.truth[step, LOAD] - tape.truth[step, RENEWABLE] > supply_kw
        if is_needed and after[0] < site.min_kwh + _LOW_SHARE * range_kwh:
            n_left = n_before
        if n_left > 0:
            odds[step], n_left = _TIGHT_ODDS, n_left - 1
    return odds


@compiled
def _level_slope(
    policy: SiteConstants,
    tape: Tape,
    run: Run,
    scratch: Scratch,
    trial: Trial,
    output: int,
    size: float,
    slopes: Float32Array,
) -> None:
    """Nudge one output each way. The step that first acts differently gets the blame.

    An output that is far beyond its range is drawn back, but driven no further.
    """
    nudge = scratch.nudge
    for change in (-size, size):
        nudge[output] = change
        extra, step = what_if(policy, tape, run, scratch, trial)
        if step >= 0:
            slope, value = trial.weight * extra / (2 * change), run.outputs[step, output]
            beyond = value - within_range(policy, output, value)
            if abs(beyond) < size or slope * beyond > 0.0:
                slopes[step, output] += slope
    nudge[output] = 0.0


@compiled
def _switch_slopes(
    policy: SiteConstants,
    tape: Tape,
    run: Run,
    scratch: Scratch,
    trial: Trial,
    draw: float,
    slopes: Float32Array,
) -> None:
    """Try each generator switched the other way, and each running one swapped for an idle one.

    Think of the policy as taking such a rival by chance, the likelier the nearer its switches are
    to 0. The slope of the expected bill then moves them toward the cheaper choice.
    """
    n, start, nudge = len(policy.generators), trial.start, scratch.nudge
    first = POWERS + n
    for i in range(first, first + n):
        for j in range(i, first + n):
            one, other = run.outputs[start, i], run.outputs[start, j]
            if j > i and (one > 0.0) == (other > 0.0):
                continue
            chance = 1 / (1 + math.exp(_SHARPNESS * (abs(one) + (abs(other) if j > i else 0.0))))
            share = min(_FAR_RIVAL_SHARE + 4 * chance, 1.0)
            if draw >= share:
                continue
            nudge[i], nudge[j] = -math.copysign(_FORCE, one), -math.copysign(_FORCE, other)
            extra, step = what_if(policy, tape, run, scratch, trial)
            if step >= 0:
                slope = trial.weight / share * extra * _leverage(chance, extra)
                slopes[step, i] += slope * np.sign(nudge[i])
                slopes[step, j] += slope * np.sign(nudge[j]) if j > i else 0.0
            nudge[i] = nudge[j] = 0.0


@compiled
def _leverage(chance: float, extra: float) -> float:
    """The slope of a rival's chance in its switches.

    That vanishes for a rival that is seldom taken, however good. So a share of it is the slope of
    a logistic loss, which does not, and which is also least where the cheaper choice is taken.
    """
    logistic = 0.5 * (chance if extra > 0.0 else 1 - chance)
    return _SHARPNESS * ((1 - _LOGISTIC_SHARE) * chance * (1 - chance) + _LOGISTIC_SHARE * logistic)


@compiled
def _one_of(trial: Trial, share: float) -> Trial:
    return Trial(trial.start, trial.stop, trial.n_followed, trial.weight / share)


@compiled
def _between(sizes: tuple[float, float], share: float) -> float:
    return sizes[0] * (sizes[1] / sizes[0]) ** share
