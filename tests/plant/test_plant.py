from dataclasses import replace

import numpy as np
import pytest

from gridmimic.plant.limits import Limit
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant
from support import default_microgrid


def step(powers, grid_kw, curtailment=0.0, soc_kwh=500.0, before=(0, 0), microgrid=None):
    """Under a load of 2000 kW and 500 kW of renewable power, buying at 0.1 and selling at 0.08."""
    action = Action(np.array(powers, float), float(grid_kw), curtailment)
    plant = Plant(microgrid or default_microgrid(2))
    return plant.step(soc_kwh, np.array(before, float), action, 2000.0, 500.0, 0.1, 0.08)


def test_a_step_that_starts_stops_buys_curtails_and_charges():
    outcome = step([240, 0], 1180, curtailment=0.1, before=(0, 300))
    assert outcome.battery_kw == pytest.approx(120)
    assert outcome.soc_kwh == pytest.approx(500 + (108 - 0.5) / 12)
    fuel = 0.024 * 20 + 0.000864 * 400 + 7 / 12
    start, stop, wear, grid, curtailed = 5, 4, 0.05, 118 / 12, 25
    assert outcome.cost == pytest.approx(fuel + start + stop + wear + grid + curtailed)
    assert outcome.broken == 0


def test_a_step_that_sells_and_discharges():
    outcome = step([1800, 0], -480, before=(1700, 0))
    assert outcome.battery_kw == pytest.approx(-180)
    assert outcome.soc_kwh == pytest.approx(500 - (200 + 0.5) / 12)
    assert outcome.cost == pytest.approx(3.6 + 19.44 + 7 / 12 + 0.075 - 3.2)


@pytest.mark.parametrize(
    ("arguments", "broken"),
    [
        ({"powers": [100, 0], "grid_kw": 1400}, Limit.GENERATOR),
        ({"powers": [301, 0], "grid_kw": 1200}, Limit.GENERATOR),
        ({"powers": [0, 0], "grid_kw": 1500, "before": (301, 0)}, Limit.GENERATOR),
        ({"powers": [2001, 0], "grid_kw": -500, "before": (2000, 0)}, Limit.GENERATOR),
        ({"powers": [0, 0], "grid_kw": 2101}, Limit.BATTERY_POWER),
        ({"powers": [0, 0], "grid_kw": 1500, "soc_kwh": 120.0}, Limit.CHARGE),
        ({"powers": [0, 0], "grid_kw": 1600, "soc_kwh": 1349.0}, Limit.CHARGE),
        ({"powers": [0, 0], "grid_kw": 1000, "curtailment": 0.21}, Limit.CURTAILMENT),
        ({"powers": [0, 0], "grid_kw": 15001}, Limit.GRID | Limit.BATTERY_POWER | Limit.CHARGE),
        ({"powers": [0, 0], "grid_kw": 1500, "before": (300, 315)}, 0),
    ],
)
def test_each_broken_limit_is_reported(arguments, broken):
    assert step(**arguments).broken == broken


def test_the_charge_is_never_clipped():
    assert step([0, 0], 960, soc_kwh=120.0).soc_kwh == pytest.approx(120 - 600.5 / 12)


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_an_hour_of_the_same_powers_is_the_same_at_any_step(minutes):
    microgrid = default_microgrid(1)
    linear = (replace(microgrid.generators[0], fuel_quadratic=0),)
    microgrid = replace(microgrid, step_hours=minutes / 60, generators=linear)
    soc_kwh, cost = 500.0, 0.0
    for _ in range(60 // minutes):
        outcome = step([600], 800, 0.1, soc_kwh, before=(600,), microgrid=microgrid)
        soc_kwh, cost = outcome.soc_kwh, cost + outcome.cost
    assert soc_kwh == pytest.approx(500 + 90 - 0.5)
    assert cost == pytest.approx(14.4 + 7 + 80 + 0.5 + 300)
