"""The parts of a site policy's training, each on a case that can be worked by hand."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from gridmimic.control.decoders.levels import BUY_UP_TO, CAP, POWERS
from gridmimic.control.features.paper import Layout
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.policy import Policy
from gridmimic.expert.expert import SolverSettings
from gridmimic.learning.demonstrations import build_demonstrations
from gridmimic.learning.examples import read_table
from gridmimic.learning.finetuning.bill import SiteBill
from gridmimic.learning.finetuning.first_caps import search_corrections
from gridmimic.learning.finetuning.replay import replay
from gridmimic.learning.finetuning.slopes import measure_slopes
from gridmimic.learning.finetuning.windows import Splicer
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.recipe import (
    DemonstrationSettings,
    NoiseSettings,
    TrainerSettings,
    WhatIfSettings,
    WindowSettings,
)
from gridmimic.learning.recorded import RecordedSteps, read_steps
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.episode import BUY, LOAD, RENEWABLE, Episode
from gridmimic.plant.parameters import Battery, Curtailment, Grid, Microgrid
from gridmimic.plant.records import pack_microgrid
from gridmimic.plant.signals import Action
from gridmimic.tariffs.calendar import calendar_of
from gridmimic.tariffs.charges import PeakCharge
from made_up import EXACT, flat_scenario
from support import BAND

HOUSE = Microgrid(
    1, (), Battery(0, 10, 10, 1, 1, 0, 0.05), Grid(20, 0), Curtailment(0, 0), "protected", 10
)
LAYOUT = SiteLayout(0, 24, 24, power_scale_kw=2, price_scale=0.2)


def silent_model():
    """Its outputs are its last biases, which start at 0."""
    model = Model(Scaling.none(LAYOUT.n_features, LAYOUT.n_outputs), 1, 4, seed=0)
    model.flat.zero_()
    return model


def policy_of(model, microgrid):
    return Policy(microgrid, BAND, "grid_first", LAYOUT, model.to_network())


def days_of(microgrid, n_days, day_prices):
    """A load of 2 kW that is known in advance, from 1 March on."""
    hours = np.arange(24 * n_days)
    ahead = np.ones((len(hours), 24))
    buy = np.array(day_prices, float)[(hours[:, None] + np.arange(24)) % 24]
    table = pl.DataFrame(
        {"step": hours, "time": [datetime(2025, 3, 1) + timedelta(hours=int(h)) for h in hours]}
        | {"load_kw": 2 * ahead, "renewable_kw": 0 * ahead, "buy_price": buy, "sell_price": 0 * buy}
        | {"true_load_kw": 2 * ahead[:, 0], "true_renewable_kw": 0 * ahead[:, 0]}
        | {"state": 0 * ahead[:, :1]}
    )
    return read_steps(table, LAYOUT.pack(microgrid), pack_microgrid(microgrid).contract)


def demonstrated(folder, action, layout, label="expert"):
    """The examples of one step from 5 kWh, with 1.8 kW of load and 5.8 kW of PV."""

    class Teacher:
        last_solved, paths = True, Counter()

        def act(self, _):
            return action

    settings = DemonstrationSettings(NoiseSettings(grid_kw=1e-9))
    forecast = replace(EXACT, horizon=24)
    task = DemonstrationTask(HOUSE, BAND, "grid_first", forecast, SolverSettings(), settings, 0.2)
    scenario = flat_scenario(1, 5, 1, load_kw=[1.8] * 30, renewable_kw=[5.8] * 30)
    dataset = build_demonstrations(folder, task, [scenario], 1, lambda *_: Teacher())
    return read_table(dataset.read_shard(0), task, layout, label)[0]


@pytest.mark.parametrize("label", ["expert", "applied"])
def test_labels_replay_a_teacher_that_holds_pv_back(tmp_path, label):
    held_back = Action(np.empty(0), 0.0, 0.0, renewable_limit_kw=0.0)
    powers = demonstrated(tmp_path, held_back, Layout(0, 24, 24, 0, 0, False, True, 0.2), label)
    assert powers.labels[0, 0] == pytest.approx(-1.8)


@pytest.mark.parametrize(
    ("grid_kw", "limit_kw", "level_kwh"), [(0.5, None, 9.5), (3.0, 0.0, 6.2), (0.0, 0.0, 0)]
)
def test_the_level_to_buy_up_to_is_moved_to_where_the_teacher_bought(
    tmp_path, grid_kw, limit_kw, level_kwh
):
    examples = demonstrated(tmp_path, Action(np.empty(0), grid_kw, 0.0, limit_kw), LAYOUT)
    assert examples.features[0, 0] == -1  # at a flat price the forecasts would buy nothing
    assert 2.5 * examples.labels[0, BUY_UP_TO] == pytest.approx(level_kwh)
    assert examples.low[0, BUY_UP_TO] == examples.high[0, BUY_UP_TO]
    assert examples.labels[0, CAP] == 0


def test_the_slopes_of_a_flat_tariff_are_the_wear_of_a_needless_cycle():
    steps = days_of(HOUSE, 4, [0.2] * 24)
    policy = policy_of(silent_model(), HOUSE).constants
    done, _ = replay(policy, pack_microgrid(HOUSE), steps.episode, steps.summaries, 0.0)
    slopes = measure_slopes(done, WhatIfSettings(), np.random.default_rng(0).random((12, 3)))
    # An output of 1 buys 2.5 kWh, which wear on their way in and out. Below empty nothing changes,
    # which halves the slope. No trial starts on the last day.
    assert slopes[:, BUY_UP_TO].sum() == pytest.approx(3 * 24 * 2.5 * 2 * 0.05 / 2, rel=1e-4)
    assert not np.delete(slopes, BUY_UP_TO, axis=1).any()
    assert not slopes[3 * 24 :].any()


@pytest.mark.parametrize(
    ("fees", "cap"), [((0, 1, 999), 0.5), ((0, 999, 999), 0), ((0, 1, 2), 2.25)]
)
def test_the_first_cap_is_the_lowest_in_the_cheapest_tier(fees, cap):
    """A cap of 0 is the load's 2 kW, and 1 is twice that. Each kW more in the cheap hour saves."""
    site = replace(HOUSE, peak=PeakCharge(tiers=tuple(zip((2.6, 6.1, 20), fees, strict=True))))
    steps, model = days_of(site, 6, [0.1] + [0.5] * 23), silent_model()
    SiteBill(model, policy_of(model, site), steps, steps, TrainerSettings(), 0.0, 0).find_cap()
    assert model.to_network().biases[-1][CAP] == cap


def test_made_up_days_keep_their_season_at_the_ends_of_the_data_and_across_a_gap():
    days = [*range(100), *range(160, 270)]
    calendar = calendar_of([datetime(2025, 1, 1) + timedelta(day) for day in days])
    truth = np.repeat(np.array(days, float)[:, None], 4, axis=1)  # each series tells its day
    blocks = truth[:, :, None].astype("f4")
    steps = RecordedSteps(Episode(truth, truth, calendar), blocks, truth, np.zeros(len(days), bool))
    unscaled = WindowSettings(load_spread=0, renewable_spread=0, price_spread=0)
    splicer, random = Splicer(steps, 30, 1, 1.0, unscaled), np.random.default_rng(0)
    drawn = np.concatenate([splicer.draw(random).episode.truth for _ in range(300)])
    apart = drawn - drawn[:, [LOAD]]
    assert np.abs(apart[:, RENEWABLE]).max() == np.abs(apart[:, BUY]).max() == 28
    assert not (apart[:, BUY] % 7).any()
    assert (np.diff(drawn[:, RENEWABLE]) == 1).mean() > 0.9  # so forecasts fit what follows
    assert set(drawn[:, LOAD]) == set(days)
    assert apart[drawn[:, LOAD] < 3, RENEWABLE].any()


def test_the_search_of_a_contracts_caps_moves_each_charges_own_outputs():
    """The bill is made up: the distance from a reserve of 1, and from one value for each output."""
    wanted = np.array([1, 1, 1, 1, 0, 0, 0.1, -1, 0.5, -0.3, 0.2, 0.9], "f4")
    found = search_corrections(lambda rows: ((rows - wanted) ** 2).sum(axis=1), 12, POWERS, 1.0)
    assert found == pytest.approx(wanted)
