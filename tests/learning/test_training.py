import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import torch

from gridmimic import InputError
from gridmimic.control.controllers import IdleController
from gridmimic.control.network.activations import ACTIVATIONS
from gridmimic.learning.examples import read_table
from gridmimic.learning.fitting import DivergedError
from gridmimic.learning.layouts import make_layout
from gridmimic.learning.model import Model, Scaling
from gridmimic.learning.recipe import DemonstrationSettings, PolicySettings, TrainerSettings
from gridmimic.learning.teacher import make_teacher
from gridmimic.plant.parameters import Grid
from support import BAND, default_microgrid

PAPER = PolicySettings("paper", n_beta=3, t_w=6)
BRIEF = TrainerSettings(max_steps=40, steps_per_epoch=10, batch_size=64)


def test_training_takes_the_closed_loop_most_of_the_way_to_the_expert(world):
    untrained, _ = world.fit(PAPER, TrainerSettings(max_steps=1, learning_rate=1e-9))
    trained, history = world.fit(PAPER, TrainerSettings(max_steps=1500))
    idle = world.cost(IdleController(world.task.microgrid, BAND))
    expert = world.cost(make_teacher(world.task))
    assert (idle - world.cost(untrained)) / (idle - expert) < 0.5
    assert (idle - world.cost(trained)) / (idle - expert) > 0.9
    assert history[-1]["step"] == 1500


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_the_compiled_network_equals_torch(world, activation):
    dataset = world.build(world.task, world.validation)
    layout = make_layout(dataset, PAPER)
    examples, _ = read_table(dataset.read_shard(0), world.task, layout, "applied")
    model = Model(Scaling.of(examples, 3), n_layer=3, n_neurons=37, seed=0, activation=activation)
    with torch.no_grad():
        for tensor in model.parameters():
            tensor.mul_(2).add_(0.05)
        expected = model(model.standardise(examples.features)).numpy()
    policy = world.as_policy(layout, model)
    outputs = np.array([policy.forward(row) for row in examples.features])
    np.testing.assert_allclose(
        outputs, model.output_mean + model.output_scale * expected, rtol=1e-4, atol=0.05
    )
    assert not outputs[:, -1].any()  # the expert never curtailed, so no weights can


def test_the_seed_alone_decides_the_weights(world):
    settings = replace(PAPER, output="battery", dagger_rounds=1, finetune=True)
    trainer = replace(BRIEF, finetune_steps=10)
    first, again, other = (world.fit(settings, trainer, seed) for seed in (0, 0, 1))
    assert first[1] == again[1] != other[1]
    assert np.array_equal(first[0].network.packed().numbers, again[0].network.packed().numbers)


def test_fine_tuning_gives_the_same_weights_on_two_threads(world):
    settings, trainer = (
        replace(PAPER, output="battery", finetune=True),
        replace(BRIEF, finetune_steps=10),
    )
    one, two = (world.fit(settings, trainer, n_workers=n)[1] for n in (1, 2))
    assert one == two


def test_the_clean_label_is_easier_to_fit_than_the_noisy_one(world):
    trainer = TrainerSettings(max_steps=400)
    noisy, clean = (
        world.fit(replace(PAPER, label=label), trainer)[1][-1]["train_loss"]
        for label in ("applied", "expert")
    )
    assert clean < noisy


def test_training_stops_early_and_keeps_its_best_epoch(world):
    trainer = TrainerSettings(5000, steps_per_epoch=5, batch_size=8, learning_rate=0.3, patience=2)
    policy, history = world.fit(PAPER, trainer)
    best = min(history, key=lambda epoch: epoch["validation_loss"])
    assert history[-3] is best
    assert world.cost(policy, world.validation) == pytest.approx(best["validation_cost"], rel=1e-6)


def test_divergence_raises_and_saves_nothing(world, tmp_path):
    with pytest.raises(DivergedError, match="learning rate"):
        world.fit(PAPER, replace(BRIEF, learning_rate=1e12), folder=tmp_path / "policy")
    assert not list(tmp_path.iterdir())


def test_the_callback_sees_each_epoch_and_can_stop_the_training(world):
    seen = []

    def prune(epoch, figures):
        seen.append((epoch, figures["step"]))
        if epoch == 1:
            raise LookupError

    with pytest.raises(LookupError):
        world.fit(PAPER, BRIEF, on_epoch=prune)
    assert seen == [(0, 10), (1, 20)]


def test_ctrl_c_stays_a_keyboard_interrupt(world):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            world.fit(PAPER, BRIEF, on_epoch=lambda *_: os.kill(os.getpid(), signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)


def test_a_site_that_the_expert_never_solves_is_refused(world, tmp_path):
    island = replace(default_microgrid(0), grid=Grid(0))
    task = replace(world.task, microgrid=island, settings=DemonstrationSettings())
    with pytest.raises(InputError, match="nothing to imitate"):
        world.fit(PAPER, BRIEF, task=task, train=[replace(world.train[0], n_steps=5)])
