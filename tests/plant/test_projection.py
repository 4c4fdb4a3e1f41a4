import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from by_hand import power_limit, safe_interval
from gridmimic.plant.parameters import Grid
from gridmimic.plant.projection import PROJECTIONS, Projector
from gridmimic.plant.signals import Action, Observation
from random_problems import random_problem
from support import BAND, default_microgrid


def nearest_in_box(wanted, low, high, least, most):
    """By its optimality conditions: one multiplier, for the sum. None if that is out of reach."""
    if (low > high).any() or least > most or low.sum() > most + 1e-9 or high.sum() < least - 1e-9:
        return None
    goal = np.clip(np.clip(wanted.clip(low, high).sum(), least, most), low.sum(), high.sum())
    if goal == wanted.clip(low, high).sum():
        return wanted.clip(low, high)
    shift = brentq(lambda shift: (wanted + shift).clip(low, high).sum() - goal, -1e7, 1e7)
    return (wanted + shift).clip(low, high)


def brute_force_distance(microgrid, observation, action, kind, least, most):
    """The least squared move over all on/off choices, for a supply from `least` to `most`."""
    choices = [
        [(max(g.min_kw, 1e-3, before - g.ramp_kw), min(g.max_kw, before + g.ramp_kw))]
        + [(0.0, 0.0)] * bool(before <= g.ramp_kw)
        for g, before in zip(microgrid.generators, observation.generator_kw, strict=True)
    ]
    grid_kw, wanted = microgrid.grid.max_power_kw, action.generator_kw
    if kind == "nearest":
        choices, wanted = [*choices, [(-grid_kw, grid_kw)]], np.append(wanted, action.grid_kw)
    else:
        # The generators first go to their nearest allowed powers, and move on from there.
        allowed = (
            np.clip(kw, *np.array(c).T)[[a <= b for a, b in c]]
            for kw, c in zip(wanted, choices, strict=True)
        )
        wanted = np.array([a[abs(a - kw).argmin()] for a, kw in zip(allowed, wanted, strict=True)])
        least, most = least - grid_kw, most + grid_kw
    boxes = (np.array(box).reshape(-1, 2).T for box in itertools.product(*choices))
    points = [nearest_in_box(wanted, *box, least, most) for box in boxes]
    return wanted, min((((p - wanted) ** 2).sum() for p in points if p is not None), default=None)


def safe_supply_kw(microgrid, safety, observation, curtailment):
    low, high = safe_interval(microgrid, safety, observation.soc_kwh)
    net_kw = (1 - curtailment) * observation.load_kw[0] - observation.renewable_kw[0]
    if safety.kind == "band":
        return net_kw + low, net_kw + high
    return max(low, net_kw - power_limit(microgrid)), min(high, net_kw + power_limit(microgrid))


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_each_projection_is_the_brute_force_optimum(kind):
    n_compared = n_curtailed = 0
    for seed in range(1500):
        microgrid, safety, observation, _ = random_problem(seed)
        if microgrid.n_generators > 7:
            continue
        random, size_kw = np.random.default_rng(seed), observation.load_kw[0]
        powers_kw = np.array([g.max_kw * random.uniform(-0.3, 1.3) for g in microgrid.generators])
        action = Action(powers_kw, size_kw * random.normal(), random.uniform(-0.2, 0.6))
        safe = Projector(microgrid, safety, kind).project(observation, action)

        most_fraction = microgrid.curtailment.max_fraction
        clipped = np.clip(action.curtailment, 0, most_fraction)
        supply_kw = safe.generator_kw.sum() + safe.grid_kw
        least, most = safe_supply_kw(microgrid, safety, observation, clipped)
        wanted, best = brute_force_distance(microgrid, observation, action, kind, least, most)
        if best is not None and least <= most:
            moved = np.append(safe.generator_kw, safe.grid_kw)[: len(wanted)] - wanted
            assert (moved**2).sum() == pytest.approx(best, rel=1e-7, abs=1e-7), seed
            assert least - 1e-6 <= supply_kw <= most + 1e-6, seed
            assert safe.curtailment == pytest.approx(clipped), seed
            if kind == "grid_first":
                others_kw, limit_kw = safe.generator_kw.sum(), microgrid.grid.max_power_kw
                grid_kw = np.clip(action.grid_kw, least - others_kw, most - others_kw)
                assert safe.grid_kw == pytest.approx(grid_kw.clip(-limit_kw, limit_kw), abs=1e-6)
            n_compared += 1
            continue

        # Out of reach. If another curtailment reaches the set, the projection must too.
        for fraction in np.linspace(0, most_fraction, 5):
            least, most = safe_supply_kw(microgrid, safety, observation, fraction)
            _, best = brute_force_distance(microgrid, observation, action, kind, least, most)
            if best is not None and least <= most:
                least, most = safe_supply_kw(microgrid, safety, observation, safe.curtailment)
                assert least - 1e-6 <= supply_kw <= most + 1e-6, seed
                assert abs(safe.curtailment - clipped) <= abs(fraction - clipped) + 1e-6, seed
                n_curtailed += 1
                break
    assert n_compared > 800
    assert n_curtailed > 10


def observe(soc_kwh, load_kw=2000):
    return Observation(soc_kwh, [0, 0, 0], [load_kw], [0], [0.1], [0.08])


def test_nearest_starts_a_generator_that_grid_first_spares():
    short = Action(np.zeros(3), 0.0, 0.0)
    spared = Projector(default_microgrid(), BAND, "grid_first").project(observe(700), short)
    shared = Projector(default_microgrid(), BAND, "nearest").project(observe(700), short)
    assert (spared.generator_kw.tolist(), spared.grid_kw) == ([0, 0, 0], 1560)
    assert (shared.generator_kw.tolist(), shared.grid_kw) == ([300, 315, 345], pytest.approx(600))


@pytest.mark.parametrize("kind", PROJECTIONS)
@pytest.mark.parametrize(("soc_kwh", "battery_kw"), [(0, 440), (2000, -440)])
def test_a_charge_far_out_of_bounds_comes_back_at_the_largest_safe_power(kind, soc_kwh, battery_kw):
    projector = Projector(default_microgrid(), BAND, kind)
    safe = projector.project(observe(soc_kwh), Action(np.zeros(3), 2000.0, 0.0))
    assert safe.generator_kw.sum() + safe.grid_kw - 2000 == pytest.approx(battery_kw)


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_an_island_short_of_power_gives_all_it_has_and_no_more(kind):
    projector = Projector(replace(default_microgrid(), grid=Grid(0)), BAND, kind)
    safe = projector.project(observe(700, load_kw=9000), Action(np.zeros(3), 9000.0, 0.0))
    assert (safe.generator_kw.tolist(), safe.grid_kw, safe.curtailment) == ([300, 315, 345], 0, 0.2)
