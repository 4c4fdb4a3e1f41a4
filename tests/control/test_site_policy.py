"""`policy=site` without training: its levels, its cap, and any network's safety."""

from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmimic import Observation, load_policy
from gridmimic.common.errors import InputError
from gridmimic.control.decoders.levels import CAP
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.loop import simulate
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.control.storage import save_policy
from gridmimic.expert.expert import Expert
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.tariffs.charges import PeakCharge
from made_up import EXACT, flat_scenario
from support import BAND, default_microgrid

HOUSE = Microgrid(
    1, (), Battery(0, 10, 4, 0.9, 0.9, 0, 0), Grid(8, 3), Curtailment(0, 0), "protected", 10
)
DIESELS = tuple(Generator(kw / 4, kw, kw, 0.25, 0, 0.1, 0.1, 0, 3, 2) for kw in (2, 5))
TIERS = ((2, 80), (5, 150), (10, 250))
NOON = datetime.fromisoformat("2025-03-10T12:00+01:00")


def policy_for(microgrid, size=0.0, seed=0, aim=0.0):
    """Weights of about `size`. With 0, the network corrects nothing."""
    random, layout = np.random.default_rng(seed), SiteLayout(microgrid.n_generators, 37, 37, 2, 0.2)
    widths = [layout.n_features, 8, layout.n_outputs]
    weights = tuple(random.normal(0, size, (b, a)).astype("f4") for a, b in pairwise(widths))
    zeros = [np.zeros(width, "f4") for width in widths]
    mean = np.float32(aim) * (np.arange(widths[-1]) == CAP)
    network = Network(zeros[0], zeros[0] + 1, weights, tuple(zeros[1:]), mean, zeros[-1] + 1)
    return Policy(microgrid, BAND, "grid_first", layout, network)


@pytest.mark.parametrize("seed", range(20))
def test_without_corrections_it_acts_as_the_expert_does_on_the_same_forecasts(seed):
    random = np.random.default_rng(seed)
    buy = random.permutation(np.linspace(0.1, 0.5, 37))
    buy[-9:] = [0.02] * 4 + [0.9] * 5  # so that nothing depends on what the last charge is worth
    powers_kw = random.uniform(0, 4, 37), random.uniform(-5, 6, 37).clip(0)
    seen = Observation(random.uniform(0, 10), [], *powers_kw, buy, 0.5 * buy, NOON)
    planned = Expert(HOUSE, None, 37).solve(seen).action
    assert policy_for(HOUSE).act(seen).grid_kw == pytest.approx(planned.grid_kw, abs=1e-3)


def test_at_negative_prices_it_spills_rather_than_sell_and_buys_what_it_can():
    def act(buy, sell):
        prices = ([price] + [0.2] * 36 for price in (buy, sell))
        return policy_for(HOUSE).act(Observation(10, [], [1] * 37, [6] * 37, *prices, NOON))

    assert act(0.1, -0.1).renewable_limit_kw == pytest.approx(1)
    assert (act(-0.1, -0.2).grid_kw, act(-0.1, -0.2).renewable_limit_kw) == pytest.approx((1, 0))
    assert act(0.1, 0.05).renewable_limit_kw is None


@pytest.mark.parametrize(
    ("soc_kwh", "renewable_kw", "sell", "cut_kw"),
    [
        (10, 9, 0.1, 0),  # it spills already
        (10, 3, 0.1, 0),  # a cut would be sold for less than the penalty
        (10, 3, 0.45, 0.4),
        (10, 9, 0.45, 0),  # the export is at its limit
        (0, 1.9, 0.1, 0.1),  # only so much is bought
        (0, 0, 0.1, 0.4),
    ],
)
def test_it_cuts_load_only_where_that_saves_more_than_the_penalty(
    soc_kwh, renewable_kw, sell, cut_kw
):
    battery = replace(HOUSE.battery, max_power_kw=0.5, wear_cost=1)  # too dear to trade with
    policy = policy_for(replace(HOUSE, battery=battery, curtailment=Curtailment(0.2, 0.4)))
    seen = Observation(soc_kwh, [], [2] * 37, [renewable_kw] * 37, [0.5] * 37, [sell] * 37, NOON)
    assert 2 * policy.act(seen).curtailment == pytest.approx(cut_kw)


def test_each_column_holds_what_its_name_says():
    site = replace(HOUSE, generators=DIESELS, peak=PeakCharge(tiers=TIERS))
    policy = policy_for(site)
    seen = Observation(7.5, [1, 0], [5] * 37, [1] * 37, [0.2] * 37, [0] * 37, NOON, [1, 9], [3, 1])
    features = dict(zip(policy.layout.columns, policy.features(seen), strict=True))
    by_hand = {"least_cap": 2, "day_load": 1.5, "net_load": 1, "renewable": 0.25, "charge": 0.5}
    by_hand |= {"net_load_ahead_9": 1, "clock_1": -1, "month_left": 1 - 2 * 9.5 / 31}
    by_hand |= {"cap": 1.5, "reached_peak": 0.5, "cap_above_least": 0.5}
    by_hand |= {"generator_0_power": 0.5, "generator_0_timer": 2 / 3, "generator_1_is_on": -1}
    assert {name: features[name] for name in by_hand} == pytest.approx(by_hand)


def test_a_site_that_cannot_export_ignores_the_sell_price():
    policy = policy_for(replace(HOUSE, grid=Grid(8, 0)), 0.3)
    seen = (Observation(4, [], [3] * 37, [1] * 37, [0.3] * 37, [x] * 37, NOON) for x in (0, 0.2))
    assert np.array_equal(*map(policy.features, seen))


@pytest.mark.parametrize("aim", [0, -5])
def test_a_month_with_a_charge_per_kw_starts_at_the_cap_that_the_battery_can_hold(aim):
    site = replace(HOUSE, grid=Grid(20, 0), peak=PeakCharge(price_per_kw=9))
    load_kw = [2] * 10 + [7] * 3 + [2] * 24  # three hours, and 9 kWh to give: 7 - 3 kW
    seen = Observation(0, [], load_kw, [0] * 37, [0.01] + [0.5] * 36, [0] * 37, NOON, peaks_kw=[0])
    assert policy_for(site, aim=aim).act(seen).grid_kw == pytest.approx(4, abs=0.04)


def test_it_keeps_its_tier_when_power_is_cheap():
    site = replace(HOUSE, grid=Grid(20, 0), peak=PeakCharge(tiers=TIERS))
    prices = [0.01] + [0.5] * 36
    seen = Observation(0, [], [3] * 37, [0] * 37, prices, [0] * 37, NOON, peaks_kw=[4, 1])
    assert [policy_for(site, aim=aim).act(seen).grid_kw for aim in (0, 3)] == [5, 7]


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([0.3, 30, 1e30]), st.booleans())
def test_no_network_breaks_a_limit_or_a_timer_across_midnight(seed, size, is_island):
    random = np.random.default_rng(seed)
    site = replace(HOUSE, generators=DIESELS, curtailment=Curtailment(0.2, 0.4))
    site = replace(site, grid=Grid(0)) if is_island else replace(site, peak=PeakCharge(2, 5.0))
    names = ("load_kw", "renewable_kw", "buy_price", "sell_price")
    series = [*random.uniform(0, 9, (2, 100)), *random.normal(0.1, 0.3, (2, 100))]
    scenario = flat_scenario(60, 5, 1, day=30, **dict(zip(names, series, strict=True)))
    forecast = replace(EXACT, horizon=37, load_error_kw=5, renewable_error_kw=5)
    run = simulate(policy_for(site, size, seed), site, scenario, forecast)
    assert not run.broken.any()
    for is_on in (np.vstack([[0, 0], run.generator_kw]) > 0).T:
        switches = np.flatnonzero(np.diff(is_on))
        assert all(b - a >= (3 if is_on[b] else 2) for a, b in pairwise(switches))


def test_it_is_stored_whole_and_refuses_the_papers_plant(tmp_path):
    site = replace(HOUSE, generators=DIESELS, peak=PeakCharge(3, tiers=TIERS))
    policy = policy_for(site, 0.3)
    save_policy(policy, tmp_path / "policy")
    loaded = load_policy(tmp_path)
    seen = Observation(4, [1, 0], [7] * 37, [0] * 37, [0.3] * 37, [0.1] * 37, NOON, [1, 9], [4, 1])
    assert loaded.microgrid == site
    assert loaded.act(seen).as_row() == policy.act(seen).as_row()
    assert loaded.forward(loaded.features(seen)).shape == (10,)
    with pytest.raises(InputError, match=r"policy=site needs microgrid\.plant=protected"):
        policy_for(default_microgrid(0))
