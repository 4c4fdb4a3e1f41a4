"""The paper's Theorem 1, and its match for `band`, on sites that only just meet the conditions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmimic.expert.expert import Expert
from gridmimic.paper.conditions import check_conditions
from gridmimic.plant.parameters import Grid
from gridmimic.plant.projection import PROJECTIONS, Projector
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from random_problems import random_microgrid, random_powers_kw, random_safety
from support import BAND, RANGE, default_microgrid, paper_microgrid

LOAD_KW, RENEWABLE_KW = (90.0, 300.0), (0.0, 150.0)
HORIZON = 4


def barely_safe_site(random, kind):
    microgrid = random_microgrid(random, random.integers(4), 300.0, "weak", kind == "range")
    safety = random_safety(random, kind, 300.0)
    capacity, grid, *others = check_conditions(microgrid, safety, LOAD_KW, RENEWABLE_KW)
    battery = microgrid.battery
    span_kwh = (battery.max_kwh - battery.min_kwh) * capacity.needed_kw / capacity.available_kw
    battery = replace(battery, max_kwh=battery.min_kwh + span_kwh * random.choice([1.0001, 3]))
    if kind == "band":
        battery = replace(battery, max_power_kw=others[0].needed_kw * random.choice([1, 3]))
    microgrid = replace(microgrid, battery=battery, grid=Grid(grid.needed_kw))
    assert all(c.holds for c in check_conditions(microgrid, safety, LOAD_KW, RENEWABLE_KW))
    return microgrid, safety


def mostly_extreme(random, low, high):
    return np.clip(random.uniform(2 * low - high, 2 * high - low, HORIZON), low, high)


@pytest.mark.parametrize("projection", PROJECTIONS)
@pytest.mark.parametrize("kind", ["band", "range"])
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), wild=st.lists(st.floats(), min_size=5, max_size=5))
def test_no_output_or_disturbance_breaks_a_limit_or_the_next_problem(kind, projection, seed, wild):
    random = np.random.default_rng(seed)
    microgrid, safety = barely_safe_site(random, kind)
    plant, projector = Plant(microgrid), Projector(microgrid, safety, projection)
    expert, n = Expert(microgrid, safety, HORIZON), microgrid.n_generators
    soc_kwh = mostly_extreme(random, microgrid.battery.min_kwh, microgrid.battery.max_kwh)[0]
    before_kw = np.array(random_powers_kw(random, microgrid), float)

    for step in range(12):
        load, renewable = mostly_extreme(random, *LOAD_KW), mostly_extreme(random, *RENEWABLE_KW)
        if kind == "band":
            errors_kw = (safety.load_error_kw, safety.renewable_error_kw)
            load_error, renewable_error = (mostly_extreme(random, -e, e) for e in errors_kw)
            forecasts = (load + load_error, (renewable + renewable_error).clip(0))
        else:
            forecasts = (mostly_extreme(random, *LOAD_KW), mostly_extreme(random, *RENEWABLE_KW))
        observation = Observation(soc_kwh, before_kw, *forecasts, [0.1] * 4, [0.08] * 4)
        solution = expert.solve(observation)
        assert solution.status == "optimal", solution.reason

        output = np.array(wild) if step % 4 == 0 else random.normal(0, [500] * 4 + [0.3])
        projected = projector.project(observation, Action(output[:n], *output[3:]))
        for action in (solution.action, projected):
            outcome = plant.step(soc_kwh, before_kw, action, load[0], renewable[0], 0.1, 0.08)
            assert outcome.broken == 0
        soc_kwh, before_kw = outcome.soc_kwh, projected.generator_kw


@pytest.mark.parametrize(
    ("microgrid", "safety"), [(default_microgrid(5), BAND), (paper_microgrid(5), RANGE)]
)
def test_the_conditions_hold_for_both_microgrids_of_the_study(microgrid, safety):
    assert all(c.holds for c in check_conditions(microgrid, safety, (1200, 4400), (0, 2500)))


def test_a_failed_condition_gives_both_sides_and_a_remedy():
    island = replace(default_microgrid(0), grid=Grid(0))
    failed = [
        str(c) for c in check_conditions(island, BAND, (1200, 4400), (0, 2500)) if not c.holds
    ]
    # The peak load, twice the band of 160 kW, and 0.5 / 0.9 kW to hold the charge.
    assert failed == [
        "the grid covers the largest import and export: fails (4720.56 kW > 0 kW); "
        "raise microgrid.grid.max_power_kw to 4720.56"
    ]
