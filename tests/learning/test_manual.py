"""The examples in the pages on learning and on the controller."""

from dataclasses import replace

import pytest

from command_line import code_blocks, documented
from gridmimic.cli import main
from gridmimic.config.composing import compose
from gridmimic.config.settings import read_settings
from gridmimic.learning.recipe import TrainerSettings


@pytest.mark.parametrize("command", documented("learning.md", "gridmimic run"))
def test_the_runs_shown_train_a_safe_policy(world, command):
    settings = read_settings(compose(command[2:])).policy
    task = replace(world.task, settings=settings.demonstrations)
    trainer = TrainerSettings(max_steps=6, finetune_steps=2)
    policy, history = world.fit(settings, trainer, task=task, train=world.validation)
    assert len(history) == 1 + settings.dagger_rounds + settings.finetune
    world.cost(policy)  # checks every limit


def test_the_controllers_page_runs(world, tmp_path, monkeypatch):
    settings = read_settings(compose(["policy=farsighted"])).policy
    task = replace(world.task, settings=settings.demonstrations)
    trainer = TrainerSettings(max_steps=20, finetune_steps=1)
    world.fit(settings, trainer, task=task, train=world.validation, folder=tmp_path / "run/policy")
    monkeypatch.chdir(tmp_path)
    (command,) = documented("controller.md", "gridmimic export")
    main(command[1:])
    names = {}
    for example in code_blocks("controller.md", "python"):
        exec(example, names)
    assert names["action"].generator_kw[2] >= 1200 - 345
    assert names["outputs"].shape == (1, 9)
