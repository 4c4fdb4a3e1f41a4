from dataclasses import replace

import numpy as np
import pytest

from gridmimic.learning.recipe import DemonstrationSettings
from gridmimic.learning.teacher import make_teacher
from gridmimic.learning.terminal_values import terminal_values
from gridmimic.plant.records import pack
from gridmimic.plant.signals import Observation
from support import BAND, default_microgrid


def values(buy, soc_kwh=700.0, net_kw=9000.0):
    buy = np.array(buy, dtype=float)
    site, generators = pack(default_microgrid(1), BAND)
    forecasts = np.full(12, net_kw), np.zeros(12)
    return terminal_values(site, generators, soc_kwh, *forecasts, buy, 0.8 * buy, 0.07)


def test_without_published_prices_a_kwh_has_its_settled_value_and_running_none():
    per_kwh, running = values([])
    assert (per_kwh, running.tolist()) == (0.07, [0])


@pytest.mark.parametrize(
    ("buy", "soc_kwh", "net_kw", "expected"),
    [
        ([0.2] * 48, 700.0, 9000.0, (0.2 - 0.005) * 0.9),  # it will replace bought energy
        ([0.2] * 48, 700.0, 0.0, (0.16 - 0.005) * 0.9),  # it will be sold
        ([0.01] * 48 + [0.2] * 48, 700.0, 9000.0, (0.01 + 0.005) / 0.9),  # it spares a charge
        ([0.2] * 3, 1300.0, 9000.0, 0.07),  # the peak is too short to reach it
        ([0.2] * 3, 130.0, 9000.0, (0.2 - 0.005) * 0.9),
    ],
)
def test_the_worth_of_a_kwh_by_hand(buy, soc_kwh, net_kw, expected):
    assert values(buy, soc_kwh, net_kw)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("buy", "expected"),
    [
        # At 0.072 the generator makes 333 kW, and earns 1 an hour above its costs.
        ([0.072] * 24, 2),
        ([0.072] * 120, 5),  # no more than the start that it spares
        ([0.0] * 120, -5),  # no less than the stop that it needs
        ([0.072] * 24 + [0.0] * 120, 2 - 5),
    ],
)
def test_the_worth_of_running_by_hand(buy, expected):
    assert values(buy)[1].tolist() == pytest.approx([expected])


def test_the_teacher_acts_on_prices_that_the_expert_cannot_see(world):
    buy = np.array([0.072] * 120 + [0.3] * 168)
    seen = Observation(1000.0, [0], [3000] * 12, [0] * 12, buy, 0.8 * buy)
    task = replace(world.task, microgrid=default_microgrid(1))
    expert, teacher = (
        make_teacher(replace(task, settings=DemonstrationSettings(teacher=name))).act(seen)
        for name in ("expert", "farsighted")
    )
    assert expert.generator_kw.tolist() == [0]
    assert expert.grid_kw < 3000  # it empties the battery
    assert teacher.generator_kw.tolist() == pytest.approx([300])
    assert teacher.grid_kw + 300 >= 3000 - 1e-6
