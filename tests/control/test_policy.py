import math
import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gridmimic.common.errors import InputError
from gridmimic.control.features.paper import Layout
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.plant.projection import Projector
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant
from support import BAND, RANGE, default_microgrid, paper_microgrid


def constant_policy(outputs, layout=None):
    layout = layout or Layout(3, 12, 12, 0, 0, False, True, 1.0)
    n_in, n_out = layout.n_features, layout.n_outputs
    zeros = np.zeros(n_out, "f4")
    network = Network(
        *np.zeros((2, n_in), "f4"),
        (np.zeros((n_out, n_in), "f4"),),
        (zeros,),
        np.array(outputs, "f4"),
        zeros,
    )
    return Policy(default_microgrid(), BAND, "nearest", layout, network)


def test_the_papers_features_by_hand(random_policy, observe):
    load = 2000 + 10 * np.arange(12)
    net = [300 - (1 - beta) * load[step] for beta in (0, 0.1, 0.2) for step in range(6)]
    expected = [500, 0, 250, 900, *load, *[300] * 12, *[0.07] * 12, *[-0.21] * 12, *net]
    np.testing.assert_allclose(random_policy().features(observe()), expected, rtol=1e-6)


def test_outlook_features_by_hand(random_policy, observe):
    buy = np.where(np.arange(288) < 240, 0.07, 0.21)
    features = random_policy(outlook=True).features(observe(buy_price=buy))
    net_kw = [1700, *range(10, 120, 10)]
    sell = [1 - 4**0.125] * 12
    buy = [*[2**0.125 - 1] * (12 + 8), 3**0.125 - 1]
    clock = [1, 0, 0, -1, -1, 0]
    expected = [500, 0, 250, 900, 0, 1, 1, 2000, *net_kw, *sell, *buy, *clock]
    np.testing.assert_allclose(features[:-18], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("horizon", "n_prices"), [(1, 1), (5, 24), (12, 13), (13, 96), (48, 288), (288, 1440)]
)
def test_outlook_features_at_any_horizon(observe, horizon, n_prices):
    layout = Layout(3, horizon, n_prices, 0, 0, True, True, 1.0)
    load, price = 2000.0 + np.arange(horizon) ** 2, np.sin(np.arange(n_prices))
    seen = observe(horizon, n_prices, load_kw=load, buy_price=price, sell_price=price - 1)
    edges = [*range(13), 16, 24, 32, 48, 64, 96, 128, 192, 288, 576]

    def means(series):
        return np.array([series[a:b].mean() for a, b in pairwise(edges) if a < len(series)])

    prices = np.hstack([means(price[:horizon] - 1), means(price)])
    squashed = np.sign(prices) * ((1 + np.abs(prices)) ** 0.125 - 1)
    expected = [2000, 1700, *means(load)[1:] - 2000, *squashed, 1, 0, 0, -1, -1, 0]
    features = constant_policy([0] * 9, layout).features(seen)
    np.testing.assert_allclose(features[7:], expected, rtol=1e-6, atol=1e-6)


def test_the_grid_balances_what_generators_and_battery_can_really_do(observe):
    policy = constant_policy([900, 700, 50, -9000, 0.1, 1, -1, -1, -1])
    action = policy.act(observe())
    # The first starts at its ramp, the second stops, the third is too high to stop yet.
    assert action.generator_kw.tolist() == [300, 0, 555]
    assert action.curtailment == 0
    assert action.grid_kw == pytest.approx(1700 - 855 - (600 - 160))


@pytest.mark.parametrize("projection", ["grid_first", "nearest"])
def test_act_is_features_then_network_then_projection(random_policy, observe, projection):
    policy, observation = random_policy(projection=projection), observe()
    outputs = policy.forward(policy.features(observation)).astype(float)
    projector = Projector(policy.microgrid, BAND, projection)
    expected = projector.project(observation, Action(outputs[:3], *outputs[3:]))
    np.testing.assert_allclose(np.hstack(policy.act(observation)), np.hstack(expected), atol=1e-2)


@pytest.mark.parametrize("outlook", [False, True])
@pytest.mark.parametrize("n_generators", [0, 1, 5])
@pytest.mark.parametrize("kind", ["band", "range"])
def test_no_network_breaks_a_limit(random_policy, observe, outlook, n_generators, kind):
    make, safety = (default_microgrid, BAND) if kind == "band" else (paper_microgrid, RANGE)
    plant, random = Plant(make(n_generators)), np.random.default_rng(1)
    for seed, projection in enumerate(["grid_first", "nearest"] * 2):
        policy = random_policy(
            n_generators, outlook, projection, seed, microgrid=plant.microgrid, safety=safety
        )
        soc_kwh, before_kw = 700.0, np.zeros(n_generators)
        for _ in range(100):
            load_kw = random.uniform(1300, 4300, 12)
            action = policy.act(observe(soc_kwh=soc_kwh, generator_kw=before_kw, load_kw=load_kw))
            true_kw = np.array([load_kw[0], 300]) + random.choice([-80, 80], 2)
            outcome = plant.step(soc_kwh, before_kw, action, *true_kw, 1, 1)
            assert not outcome.broken
            soc_kwh, before_kw = outcome.soc_kwh, action.generator_kw


@pytest.mark.parametrize("outlook", [False, True])
def test_absurd_but_finite_numbers_give_a_finite_action(random_policy, observe, outlook):
    observation = observe(buy_price=np.full(288, 1e300), load_kw=[2000] + [1e200] * 11)
    assert np.isfinite(np.hstack(random_policy(outlook=outlook).act(observation))).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generator_kw": [0, 0]}, "has 2 generators, but the policy was trained for 3"),
        ({"n_steps": 11}, "load_kw and renewable_kw have 11 steps, but the policy needs 12"),
        ({"n_prices": 12}, "buy_price and sell_price have 12 steps, but the policy needs 288"),
        ({"n_prices": 12, "time": None}, "buy_price .* also needs time"),
        ({"time": None}, "has no time"),
        ({"soc_kwh": math.nan}, "soc_kwh"),
    ],
)
def test_an_observation_that_does_not_fit_is_refused(random_policy, observe, changes, message):
    with pytest.raises(InputError, match=message):
        random_policy(outlook=True).act(observe(**changes))


def test_only_an_observation_is_taken(random_policy):
    with pytest.raises(InputError, match="Observation, not dict"):
        random_policy().act({"soc_kwh": 500})


@pytest.mark.parametrize("outlook", [False, True])
def test_longer_series_are_ignored(random_policy, observe, outlook):
    policy = random_policy(outlook=outlook)
    longer = observe(n_steps=48, n_prices=300, buy_price=[0.07] * 288 + [9] * 12)
    assert policy.features(longer).tolist() == policy.features(observe()).tolist()


def test_a_used_policy_travels_to_a_worker(random_policy, observe):
    policy = random_policy()
    grid_kw = policy.act(observe()).grid_kw
    assert pickle.loads(pickle.dumps(policy)).act(observe()).grid_kw == grid_kw


def test_a_network_of_another_size_is_refused(random_policy):
    policy = random_policy()
    with pytest.raises(InputError, match="features"):
        Policy(policy.microgrid, BAND, "nearest", replace(policy.layout, t_w=5), policy.network)
