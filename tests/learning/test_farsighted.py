from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from gridmimic.control.controllers import IdleController
from gridmimic.control.loop import simulate
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.learning.finetuning.pathwise import cost_gradient, settled_cost
from gridmimic.learning.recipe import TrainerSettings
from gridmimic.learning.recorded import RecordedSteps, read_steps
from gridmimic.learning.teacher import make_teacher
from gridmimic.plant.episode import Episode
from gridmimic.plant.parameters import Grid
from gridmimic.tariffs.calendar import calendar_of
from gridmimic.tariffs.tables import NO_CHARGES
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from support import BAND, RANGE, default_microgrid, paper_microgrid

FARSIGHTED = read_settings(compose(["policy=farsighted"])).policy
SHORT = TrainerSettings(max_steps=500, steps_per_epoch=50, finetune_steps=100)


def fit(world, trainer=SHORT, train=None, **changes):
    task = replace(world.task, settings=FARSIGHTED.demonstrations, **changes)
    return world.fit(FARSIGHTED, trainer, task=task, train=train)


@pytest.fixture(scope="module")
def trained(world):
    return fit(world)


def test_it_costs_less_than_the_expert_on_unseen_days(world, trained):
    assert world.cost(trained[0]) < 0.985 * world.cost(make_teacher(world.task))
    assert trained[0].n_weights <= 20_000


def test_fine_tuning_improves_on_the_best_clone(trained):
    cloning = [epoch["validation_cost"] for epoch in trained[1] if "train_loss" in epoch]
    tuning = [epoch["validation_cost"] for epoch in trained[1] if "train_cost" in epoch]
    assert min(tuning) < min(cloning)


@pytest.mark.parametrize("tariff", ["blocks", "spot"])
def test_it_cannot_see_the_future(world, spot_world, trained, tariff):
    changed = ["load_kw", "renewable_kw"]
    policy, first_changed = trained[0], 150
    if tariff == "spot":
        world, changed = spot_world, [*changed, "buy_price", "sell_price"]
        policy, _ = fit(world, replace(SHORT, max_steps=100, finetune_steps=5), world.validation)
    scenario = world.test[1]

    def actions(scenario):
        run = simulate(policy, world.task.microgrid, scenario, world.task.forecast)
        return np.column_stack([run.generator_kw, run.grid_kw, run.curtailment])

    # The forecasts of step 139 are the first to reach step 150.
    first_seen, before = first_changed - 12 + 1, actions(scenario)
    for name in changed:
        series = getattr(scenario, name).copy()
        series[first_changed:] = 2 * series[first_changed:] + series.max()
        differs = (actions(replace(scenario, **{name: series})) != before).any(axis=1)
        assert not differs[:first_seen].any()
        assert differs[first_seen:].any()


def test_the_cost_gradient_predicts_a_change_of_the_closed_loop(world, trained):
    policy, value = trained[0], world.task.mean_buy_price
    table = world.build(world.task, world.validation).read_shard(0)
    days = read_steps(table, policy.constants.features, NO_CHARGES).scenarios()

    def cost(output, shift):
        *hidden, last = policy.network.biases
        biases = (*hidden, last + np.float32(shift) * (np.arange(len(last)) == output))
        network = replace(policy.network, biases=biases)
        shifted = Policy(policy.microgrid, BAND, "grid_first", policy.layout, network)
        return shifted, sum(settled_cost(shifted.constants, day, value)[0] for day in days)

    def slope(output, shift):
        away, _ = cost(output, shift)
        nudges = 0.01 * away.network.output_scale[:5]
        replays = (settled_cost(away.constants, day, value)[2] for day in days)
        slopes = (cost_gradient(done, value, nudges) / 0.01 for done in replays)
        return sum(each[:, output].sum() for each in slopes)

    # Over a span, since the battery's limits put kinks into the cost, and away from its minimum.
    for output in (2, 3):  # the busiest generator, and the battery
        predicted = 0.02 * sum(slope(output, shift) for shift in np.linspace(-0.29, -0.15, 8))
        assert predicted == pytest.approx(cost(output, -0.14)[1] - cost(output, -0.3)[1], rel=0.1)


def test_energy_past_the_batterys_limits_is_fined(trained):
    island = replace(default_microgrid(0), grid=Grid(0))
    layout = replace(trained[0].layout, n_generators=0)
    zeros = np.zeros((layout.n_outputs, layout.n_features), "f4")
    network = Network(zeros[0], zeros[0], (zeros,), (zeros[:, 0],), zeros[:, 0], zeros[:, 0])
    # 1500 kW of load, a fifth of it curtailed, leaves the battery 600 kW past its limit.
    now = np.array([[1500, 0, 0.1, 0.08]])
    episode = Episode(now, now, calendar_of([datetime.min]))
    day = RecordedSteps(episode, zeros[:1, None], np.array([[0, 1000.0]]), np.ones(1, bool))
    policy = Policy(island, BAND, "grid_first", layout, network)
    cost, n_fined, _ = settled_cost(policy.constants, day, 0.0)
    assert n_fined == 1
    assert cost == pytest.approx((300 * 1.5 + 1200 * 0.005 + 600 * 10 * 1.5) / 12)


@pytest.mark.parametrize(
    "changes",
    [
        {"microgrid": default_microgrid(0)},
        {"microgrid": replace(default_microgrid(5), grid=Grid(2500))},
        {"microgrid": paper_microgrid(), "safety": RANGE, "projection": "nearest"},
    ],
    ids=["no generators", "weak grid", "paper"],
)
def test_it_learns_on_other_microgrids(world, changes):
    days = world.validation[1:]
    policy, _ = fit(world, replace(SHORT, max_steps=300, finetune_steps=50), days, **changes)
    task = replace(world.task, **changes)
    cost = world.cost(policy, days, task)
    assert cost < world.cost(IdleController(task.microgrid, task.safety), days, task)
