"""The band action, on hand-worked steps and against the plant written by hand."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmimic import Action, InputError, Observation
from gridmimic.plant.parameters import Battery, Curtailment, Grid, Microgrid
from gridmimic.plant.projection import Projector
from gridmimic.plant.step import Plant
from protected_by_hand import plant_step
from support import default_microgrid

SITE = Microgrid(
    1.0,
    (),
    Battery(0, 200, 50, 1, 1, 0, 0),
    Grid(150, 40),
    Curtailment(0, 0),
    "protected",
    10,
    inverter="band",
)
NONE = np.empty(0)


def applied(microgrid, action, net_kw, soc_kwh=100.0):
    return Plant(microgrid).step(soc_kwh, NONE, action, max(net_kw, 0), max(-net_kw, 0), 1, 0.5)


@pytest.mark.parametrize(
    ("band", "net_kw", "battery_kw", "grid_kw"),
    [
        ((7, 0, 0), 30, -30, 0),  # self-consumption
        ((0, 0, 80), 30, 0, 30),  # keep the charge,
        ((0, 0, 80), -30, 30, 0),  # store a surplus,
        ((0, 0, 80), 95, -15, 80),  # and shave
        ((0, 0, 80), 140, -50, 90),  # as far as the battery's power goes
        ((20, 0, 80), 30, 20, 50),
        ((20, 0, 80), 75, 5, 80),
        ((-20, -40, 0), 5, -20, -15),  # sell,
        ((-20, -40, 0), 35, -35, 0),  # but never buy
        ((-20, -40, 0), -60, 20, -40),
    ],
)
def test_a_step_by_hand(band, net_kw, battery_kw, grid_kw):
    outcome = applied(SITE, Action(NONE, 11.0, 0.0, None, *band), net_kw)
    assert (outcome.battery_kw, outcome.grid_kw) == (battery_kw, grid_kw)


def test_a_set_point_inverter_takes_the_set_point_and_a_band_inverter_can_too():
    with_band = Action(NONE, 11.0, 0.0, None, 0, 0, 80)
    assert applied(replace(SITE, inverter="set_point"), with_band, 30).grid_kw == 11
    assert applied(SITE, Action(NONE, 11.0, 0.0), 30).grid_kw == 11


powers = st.floats(-200, 200)


@given(st.floats(0, 200), powers, powers, st.lists(powers, min_size=2, max_size=2))
def test_it_goes_on_from_its_aim_as_from_a_set_point(soc_kwh, net_kw, battery_kw, ends_kw):
    site, (low, high) = (
        replace(SITE, battery=Battery(0, 200, 50, 0.9, 0.8, 0.1, 0)),
        sorted(ends_kw),
    )
    outcome = applied(site, Action(NONE, 0.0, 0.0, None, battery_kw, low, high), net_kw, soc_kwh)
    aim_kw = min(max(net_kw + battery_kw, low), high)
    after, _, _, bought, sold, unserved = plant_step(site, soc_kwh, -net_kw, aim_kw)
    expected = pytest.approx((after, bought - sold, unserved), abs=1e-9)
    assert (outcome.soc_kwh, outcome.grid_kw, outcome.unserved_kw) == expected
    assert not outcome.broken


def test_the_projection_keeps_a_band_within_the_grids_limits():
    seen, wanted = (
        Observation(100, [], [30], [0], [1], [0]),
        Action(NONE, 0, 0, 5, 9, -math.inf, 900),
    )
    assert Projector(SITE, None).project(seen, wanted) == Action(NONE, 0, 0, 5, 9, -40, 150)
    plain = Projector(replace(SITE, inverter="set_point"), None).project(seen, wanted)
    assert plain == Action(NONE, 0, 0, 5)


def test_an_action_with_a_band_is_still_three_values():
    action = Action(NONE, 1.0, 0.0, battery_kw=2, grid_min_kw=0, grid_max_kw=3)
    assert (len(action), action.renewable_limit_kw, action.grid_max_kw) == (3, None, 3)
    assert Action(**action._asdict()) == action == pickle.loads(pickle.dumps(action))
    assert action != action._replace(grid_max_kw=4) != Action(NONE, 1.0, 0.0)


@pytest.mark.parametrize(
    ("band", "words"),
    [
        ((1, None, 2), "grid_min_kw is missing"),
        ((1, 3, 2), "grid_min_kw <= grid_max_kw"),
        ((math.nan, 0, 2), "finite battery_kw"),
    ],
)
def test_a_broken_band_is_refused(band, words):
    with pytest.raises(InputError, match=words):
        Action(NONE, 0, 0, None, *band)


def test_the_papers_plant_has_no_band():
    with pytest.raises(InputError, match=r"inverter=band needs microgrid\.plant=protected"):
        replace(default_microgrid(), inverter="band")
