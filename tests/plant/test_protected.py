"""The protected plant, its projection and its timers, by hand and on random sites."""

import copy
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from by_hand import charge_change
from gridmimic.common.errors import InputError
from gridmimic.plant.limits import Limit
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.parsing import microgrid_from_dict, to_dict
from gridmimic.plant.projection import Projector
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from gridmimic.tariffs.charges import PeakCharge
from support import BAND, default_microgrid, held_after

NONE = np.empty(0)
BATTERY = Battery(1, 9, None, 0.8, 0.5, 0, 0.01, max_charge_kw=2, max_discharge_kw=3)
HOUSE = Microgrid(0.5, (), BATTERY, Grid(4, 1), Curtailment(0, 0), "protected", 10)
DIESEL = Generator(100, 400, 400, 0.25, 0, 30, 15, 0, min_up_hours=3, min_down_hours=2)
ISLAND = Microgrid(
    1, (DIESEL,), Battery(0, 500, 200, 1, 1, 0, 0), Grid(0), Curtailment(0.1, 1), "protected", 5
)


@pytest.mark.parametrize(
    ("soc_kwh", "action", "load_kw", "renewable_kw", "expected"),
    [
        # charge after, battery, grid, spilled, unserved, cost
        (5, (1.0, 0.0), 2, 0, (4, -1, 1, 0, 0, 0.105)),
        (5, (0.0, 0.0), 5, 0, (2, -3, 2, 0, 0, 0.215)),
        (1.5, (0.0, 0.0), 6, 0, (1, -0.5, 4, 0, 1.5, 7.9025)),
        (5, (0.0, 0.0), 1, 6, (5.8, 2, -1, 2, 0, -0.04)),
        (8.8, (9.0, 0.0), 1, 0, (9, 0.5, 1.5, 0, 0, 0.1525)),
        (5, (1.0, 0.0, 0.5), 1, 6, (5.2, 0.5, 1, 5.5, 0, 0.1025)),
    ],
    ids=["held", "power limit", "empty", "spill", "full", "renewable limit"],
)
def test_a_step_by_hand(soc_kwh, action, load_kw, renewable_kw, expected):
    step = Plant(HOUSE).step(soc_kwh, NONE, Action(NONE, *action), load_kw, renewable_kw, 0.2, 0.1)
    found = (
        step.soc_kwh,
        step.battery_kw,
        step.grid_kw,
        step.spilled_kw,
        step.unserved_kw,
        step.cost,
    )
    assert found == pytest.approx(expected)
    assert step.broken == 0


def test_self_discharge_stops_at_the_lower_bound():
    plant = Plant(replace(HOUSE, battery=replace(HOUSE.battery, self_discharge_kw=1)))
    after = [plant.step(kwh, NONE, Action(NONE, 1, 0), 1, 0, 0, 0).soc_kwh for kwh in (3, 1.2, 0.5)]
    assert after == [2.5, 1, 0.5]


@pytest.mark.parametrize(
    ("before_kw", "held_hours", "kw", "broken"),
    [(200, 2, 0, True), (200, 3, 0, False), (0, 1, 200, True), (0, 2, 200, False)],
)
def test_an_early_switch_breaks_a_timer(before_kw, held_hours, kw, broken):
    before, held, action = (
        np.array([before_kw], float),
        np.array([held_hours], float),
        np.array([kw], float),
    )
    outcome = Plant(ISLAND).step(250, before, Action(action, 0, 0), 100, 0, 0, 0, held)
    assert outcome.broken == (Limit.TIMER if broken else 0)


@pytest.mark.parametrize(
    ("load_kw", "held_hours", "expected"),
    [
        (200, 9, (0, 0)),
        (250, 9, (100, 0)),
        (450, 9, (250, 0)),
        (625, 9, (400, 0.04)),
        (900, 1, (0, 0.1)),
    ],
)
def test_the_projection_starts_a_generator_and_then_curtails_to_serve_the_load(
    load_kw, held_hours, expected
):
    seen = Observation(250, [0], [load_kw], [0], [0], [0], held_hours=[held_hours])
    action = Projector(ISLAND, BAND).project(seen, Action([0], 0, 0))
    assert (action.generator_kw[0], action.curtailment) == pytest.approx(expected)


def random_site(random):
    def some(high):
        return float(random.choice([0, random.uniform(0, high)]))

    generators = tuple(
        Generator(some(30), 50, random.uniform(20, 60), 0.2, 0, 1, 1, 1, some(4), some(4))
        for _ in range(random.integers(4))
    )
    efficiencies = random.uniform(0.5, 1, 2)
    battery = Battery(
        some(9), 40, None, *efficiencies, some(2), 0, some(30) or None, some(30) or None
    )
    hours = float(random.choice([1 / 12, 0.5, 1]))
    return Microgrid(
        hours,
        generators,
        battery,
        Grid(some(80), some(40)),
        Curtailment(some(0.5), 1),
        "protected",
        9,
    )


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.lists(st.floats(), min_size=3, max_size=3))
def test_no_action_and_no_forecast_error_breaks_a_limit_or_the_energy_balance(seed, wild):
    random = np.random.default_rng(seed)
    site = random_site(random)
    battery, plant, projector = site.battery, Plant(site), Projector(site, BAND)
    soc_kwh, before_kw = random.uniform(battery.min_kwh, 40), np.zeros(site.n_generators)
    held_hours, switched_at = np.full(site.n_generators, np.inf), [-math.inf] * site.n_generators
    for step in range(60):
        load_kw, renewable_kw, *forecasts_kw = random.uniform(0, 120, (4, 1))
        seen = Observation(soc_kwh, before_kw, *forecasts_kw, [0.1], [0.1], held_hours=held_hours)
        *powers_kw, grid_kw, curtailment, limit_kw = random.choice(
            [*wild, *random.normal(0, 50, 6), 0.1], site.n_generators + 3
        )
        action = projector.project(seen, Action(powers_kw, grid_kw, curtailment, limit_kw))
        outcome = plant.step(soc_kwh, before_kw, action, *load_kw, *renewable_kw, 1, 1, held_hours)

        assert outcome.broken == 0
        assert battery.min_kwh <= outcome.soc_kwh <= battery.max_kwh
        assert -battery.discharge_limit_kw <= outcome.battery_kw <= battery.charge_limit_kw
        assert -site.grid.max_export_kw <= outcome.grid_kw <= site.grid.max_power_kw
        supplied_kw = action.generator_kw.sum() + outcome.grid_kw + renewable_kw[0]
        used_kw = (1 - action.curtailment) * load_kw[0] - outcome.unserved_kw + outcome.battery_kw
        assert supplied_kw == pytest.approx(used_kw + outcome.spilled_kw)
        after_kwh = max(soc_kwh + charge_change(site, outcome.battery_kw), battery.min_kwh)
        assert outcome.soc_kwh == pytest.approx(after_kwh)
        assert outcome.unserved_kw < 1e-9 or load_kw[0] > site.grid.max_power_kw
        for i, (g, was, kw) in enumerate(zip(site.generators, before_kw, action[0], strict=True)):
            assert kw == 0 or g.min_kw <= kw <= g.max_kw
            assert abs(kw - was) <= g.ramp_kw + 1e-5
            if (kw > 0) != (was > 0):
                least_hours = g.min_up_hours if was else g.min_down_hours
                assert (step - switched_at[i]) * site.step_hours >= least_hours - 1e-6
                switched_at[i] = step
        held_hours = held_after(site, held_hours, before_kw, action.generator_kw)
        soc_kwh, before_kw = outcome.soc_kwh, action.generator_kw


def test_an_action_keeps_its_limit_and_still_unpacks_into_three():
    action = Action(NONE, 1.0, 0.0, renewable_limit_kw=2.0)
    _, grid_kw, curtailment = action
    copies = copy.deepcopy(action), pickle.loads(pickle.dumps(action)), action._replace(grid_kw=1)
    assert (grid_kw, curtailment, *(each.renewable_limit_kw for each in copies)) == (1, 0, 2, 2, 2)
    with pytest.raises(InputError, match=r"renewable_limit_kw needs microgrid\.plant=protected"):
        Plant(default_microgrid(0)).step(500, NONE, action, 1, 1, 0, 0)


def test_actions_that_differ_in_their_limit_differ():
    powers_kw = np.array([1.0, 2.0])
    free, limited = Action(powers_kw, 1.0, 0.0), Action(powers_kw, 1.0, 0.0, 2.0)
    assert free != limited
    assert limited != limited._replace(renewable_limit_kw=3.0)
    assert free == Action(powers_kw.copy(), 1.0, 0.0, math.inf)
    assert Action(**limited._asdict()) == limited == Action.from_row(np.array([1, 2, 1, 0]), 2.0)
    assert list(free._asdict()) == ["generator_kw", "grid_kw", "curtailment"]


def test_a_site_survives_a_round_trip_and_new_keys_at_their_defaults_are_not_stored():
    site = replace(ISLAND, peak=PeakCharge(3, tiers=((2, 83), (5, 147))))
    assert microgrid_from_dict(to_dict(site)) == site
    stored = to_dict(default_microgrid())
    assert list(stored) == ["step_hours", "generators", "battery", "grid", "curtailment"]
    assert [len(stored[part]) for part in ("battery", "grid")] == [7, 1]


def test_the_default_penalty_lies_well_above_every_price():
    site = replace(ISLAND, unserved_penalty=None)
    assert [site.with_unserved_penalty(price).unserved_penalty for price in (0, 30)] == [100, 1000]
    assert ISLAND.with_unserved_penalty(30).unserved_penalty == 5


@pytest.mark.parametrize(
    ("load_kw", "battery_kw", "unserved_kw"), [(3, -1, 0), (6, -2, 0), (9, -4, 1)]
)
def test_the_reserve_is_spent_only_on_load_that_would_go_unserved(load_kw, battery_kw, unserved_kw):
    battery = Battery(1, 10, 5, 1, 1, 0, 0, reserve_kwh=4)
    microgrid = Microgrid(1, (), battery, Grid(4), Curtailment(0, 0), "protected", 10)
    none = np.empty(0)
    outcome = Plant(microgrid).step(5, none, Action(none, 0.0, 0.0), load_kw, 0.0, 0.1, 0.1)
    assert (outcome.battery_kw, outcome.unserved_kw) == (battery_kw, unserved_kw)
    assert (outcome.soc_kwh, outcome.broken) == (5 + battery_kw, 0)
