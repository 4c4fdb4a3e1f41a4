"""The stochastic expert against brute force on whole numbers, and against a linear program."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gridmimic.expert.stochastic.first_stage import (
    FirstStage,
    best_band,
    best_set_point_kw,
    expected_cost,
)
from gridmimic.expert.stochastic.values import Caps, Stages, values_after_first_stage
from gridmimic.forecasting.chains import fit_chain
from gridmimic.plant.parameters import Battery, Curtailment, Grid, Microgrid
from gridmimic.plant.records import Band, pack

KWH, KW, EXPORT_KW, WEAR, LAST_PRICE, N_STAGES = 5, 2, 2, 0.03, 0.2, 4
SITE = Microgrid(
    1.0,
    (),
    Battery(0, KWH, KW, 1, 1, 0, WEAR),
    Grid(50, EXPORT_KW),
    Curtailment(0, 0),
    "protected",
    99,
)


def draw(seed, site=SITE):
    """Two states of net load, and two of the price, which is known in the first two stages."""
    random = np.random.default_rng(seed)
    buy = random.uniform(0.2, 1, (N_STAGES, 2))
    buy[:2, 1] = buy[:2, 0]
    return Stages(
        np.repeat(pack(site, None)[0], N_STAGES),
        np.sort(random.integers(-5, 7, (N_STAGES, 2)), axis=1).astype(float),
        random.dirichlet([1, 1], (N_STAGES, 2)),
        buy,
        buy * random.uniform(0, 1, (N_STAGES, 1)),
        random.dirichlet([1, 1], (N_STAGES, 2)),
        random.dirichlet([1, 1]),
        np.array([1, 1, 2, 2]),
        random.random(N_STAGES) < 0.8,
        np.full(N_STAGES, 50.0),
        np.zeros(N_STAGES),
    )


def brute_force(stages, fees):
    """The cost from a stage on, if the battery takes that power in it and acts best afterwards."""

    def cost(t, state, price, kwh, peak, kw):
        grid = max(stages.net_kw[t, state] + kw, -EXPORT_KW)
        now = grid * (stages.buy_price if grid > 0 else stages.sell_price)[t, price] + WEAR * abs(
            kw
        )
        return now + later(
            t, state, price, kwh + kw, max(peak, int(grid)) if stages.is_metered[t] else peak
        )

    @functools.cache
    def later(t, state, price, kwh, peak):
        if t == N_STAGES - 1:
            return fees[peak] - LAST_PRICE * kwh
        chances = [[1, 0], stages.price_chances, stages.price_moves[t, price]][t]
        powers = range(-min(KW, kwh), min(KW, KWH - kwh) + 1)
        total = 0.0
        for j, m in itertools.product(range(2), range(2)):
            least = min(cost(t + 1, j, m, kwh, peak, kw) for kw in powers)
            total += stages.net_moves[t, state, j] * chances[m] * least
        return total

    return cost, later


FEES = {
    "none": np.zeros(9),
    "per kW": 1.5 * np.arange(9),
    "with later peaks": 1.5 * np.maximum(np.arange(9), 3),
    "tiers": np.array([0.0, 0, 0, 2, 2, 2, 7, 7, 7]),
}


@pytest.mark.parametrize("kind", FEES)
@pytest.mark.parametrize("seed", range(12))
def test_values_and_first_actions_are_those_of_brute_force(seed, kind):
    stages, caps = draw(seed), Caps(np.arange(9.0), FEES[kind], kind == "tiers")
    values = values_after_first_stage(stages, caps, KWH + 1, LAST_PRICE)
    cost, later = brute_force(stages, caps.fees)
    states, peaks, charges = np.indices(values.shape)
    expected = np.vectorize(later, otypes=[float])(0, states, 0, charges, peaks)
    if kind == "tiers":  # the levels need convex values, so a plan may miss the best
        assert (values >= expected - 1e-9).all()
        assert (values - expected).mean() < 0.05
        return
    assert values == pytest.approx(expected, abs=1e-9)

    chances = np.array([0.7, 0.3])
    for kwh in range(KWH + 1):

        def of_band(battery_kw, low, high, kwh=kwh):
            total = 0.0
            for state, net in enumerate(stages.net_kw[0]):
                kw = np.clip(net + battery_kw, low, high) - net
                kw = int(np.clip(kw, -min(KW, kwh), min(KW, KWH - kwh)))
                total += chances[state] * cost(0, state, 0, kwh, 0, kw)
            return total

        first = FirstStage(stages, caps, values, chances, float(kwh))
        # The top and the rest are searched in turn, so the best is promised only under one top.
        band = best_band(first)
        for top in {0, int(band.grid_max_kw)} if band.grid_max_kw % 1 == 0 else {0}:
            sides = [(0, top), (-EXPORT_KW, 0), (-EXPORT_KW, top)]
            least = min(of_band(kw, *side) for kw in range(-KW, KW + 1) for side in sides)
            assert expected_cost(first, band) <= least + 1e-9
        for tried in itertools.product((-1.0, 2.0), (-2.0, 0.0), (0.0, 3.0)):
            assert expected_cost(first, Band(*tried)) == pytest.approx(of_band(*tried), abs=1e-9)
        kw, least = best_set_point_kw(first), min(of_band(0, kw, kw) for kw in range(-EXPORT_KW, 9))
        assert expected_cost(first, Band(0.0, kw, kw)) <= least + 0.2


def over_the_tree(stages, state, kwh, efficiency, peak_price):
    """One linear program over every path. A node buys, sells, charges, discharges and spills."""
    nodes = [(0, state, 0, 1.0, None)]  # stage, state, price, chance, parent
    for parent, (t, i, price, chance, _) in enumerate(nodes):
        if t < N_STAGES - 1:
            prices = [[1], stages.price_chances, stages.price_moves[t, price]][t]
            for j, (m, share) in itertools.product(range(2), enumerate(prices)):
                nodes.append((t + 1, j, m, chance * stages.net_moves[t, i, j] * share, parent))
    bought, sold, charged, discharged, spilled, stored, peak = np.arange(7 * len(nodes)).reshape(
        7, -1
    )
    costs, bounds = np.zeros(7 * len(nodes)), np.zeros((7 * len(nodes), 2))
    bounds[:, 1] = np.repeat([50, EXPORT_KW, KW, KW, 50, KWH, 50], len(nodes))
    bounds[stored[0]] = kwh
    equal, values, below = [], [], []

    def row(*terms):
        coefficients = np.zeros(len(costs))
        coefficients[list(terms[::2])] = terms[1::2]
        return coefficients

    for k, (t, i, price, chance, parent) in list(enumerate(nodes))[1:]:
        prices = stages.buy_price[t, price], -stages.sell_price[t, price], WEAR, WEAR
        costs[[bought[k], sold[k], charged[k], discharged[k]]] = chance * np.array(prices)
        if t == N_STAGES - 1:
            costs[[stored[k], peak[k]]] = -chance * LAST_PRICE, chance * peak_price
        equal.append(
            row(bought[k], 1, sold[k], -1, charged[k], -1, discharged[k], 1, spilled[k], -1)
        )
        equal.append(
            row(
                stored[k],
                1,
                stored[parent],
                -1,
                charged[k],
                -efficiency,
                discharged[k],
                1 / efficiency,
            )
        )
        values += [stages.net_kw[t, i], 0]
        below += [
            row(peak[parent], 1, peak[k], -1),
            row(bought[k], stages.is_metered[t], peak[k], -1),
        ]
    return linprog(costs, below, np.zeros(len(below)), equal, values, bounds).fun


@pytest.mark.parametrize("seed", range(8))
def test_with_losses_fine_grids_reach_the_linear_program(seed):
    stages = draw(seed, replace(SITE, battery=Battery(0, KWH, KW, 0.9, 0.9, 0, WEAR)))
    caps_kw = np.linspace(0, 8, 161)
    values = values_after_first_stage(stages, Caps(caps_kw, 1.5 * caps_kw, False), 101, LAST_PRICE)
    for state, i in ((0, 0), (1, 30), (1, 100)):
        least = over_the_tree(stages, state, KWH * i / 100, 0.9, 1.5)
        assert least - 1e-6 <= values[state, 0, i] <= least + 0.03


def test_a_chain_has_each_classs_quantiles_and_the_errors_memory():
    random, n = np.random.default_rng(0), 20_000
    classes = np.repeat(random.integers(2, size=(n, 1)), 3, axis=1)
    first = random.normal(size=n)
    errors = np.column_stack([first, first, random.normal(size=n)]) * (1 + 2 * classes)
    chain = fit_chain(errors, classes, 2, np.arange(3), np.array([0, 0.5, 1]))
    half = (2 / np.pi) ** 0.5  # the mean of a normal distribution's upper half
    assert chain.nodes[:, 0] == pytest.approx(np.outer([1, 3], [-half, half]), rel=0.03)
    assert chain.moves[0] == pytest.approx(np.eye(2), abs=0.001)
    assert chain.moves[1] == pytest.approx(0.5, abs=0.02)
