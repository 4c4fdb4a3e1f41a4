"""The examples in the pages on learning and on the controller."""

import re
import sys
from dataclasses import replace

import pytest

from command_line import code_blocks, documented
from gridmimic.cli import main
from gridmimic.learning.recipe import TrainerSettings
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.targets import load_parts


@pytest.mark.parametrize("command", documented("learning.md", "gridmimic run"))
def test_the_runs_shown_train_a_safe_policy(world, command, tmp_path, monkeypatch):
    (tmp_path / "clipping.py").write_text(*code_blocks("learning.md", "python"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    # Of a grid, its last job.
    overrides = [re.sub("=.*,", "=", item) for item in command[2:] if item != "-m"]
    settings = read_settings(compose(overrides))
    policy, task = settings.policy, replace(world.task, settings=settings.policy.demonstrations)
    trainer = replace(settings.trainer, max_steps=6, finetune_steps=2)
    trained, history = world.fit(
        policy, trainer, task=task, train=world.validation, parts=load_parts(settings)
    )
    assert len(history) == 1 + policy.dagger_rounds + policy.finetune
    assert ("gradient_norm" in history[0]) == ("clip" in trainer.callbacks)
    world.cost(trained, world.test[:1])  # checks every limit


def test_the_controllers_page_runs(world, tmp_path, monkeypatch):
    settings = read_settings(compose(["policy=farsighted"])).policy
    task = replace(world.task, settings=settings.demonstrations)
    trainer = TrainerSettings(max_steps=20, finetune_steps=1)
    world.fit(settings, trainer, task=task, train=world.validation, folder=tmp_path / "run/policy")
    monkeypatch.chdir(tmp_path)
    (command,) = documented("controller.md#ONNX", "gridmimic export")
    main(command[1:])
    names = {}
    for section in ("The policy alone", "ONNX"):
        exec(*code_blocks(f"controller.md#{section}", "python"), names)
    assert names["action"].generator_kw[2] >= 1200 - 345
    assert names["outputs"].shape == (1, 9)
