"""A training that is stopped goes on to the same weights."""

import functools
import shutil
import signal
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
import torch

import gridmimic
from command_line import TINY, call
from gridmimic.learning import fitting, training
from gridmimic.learning.parts import Parts
from gridmimic.learning.recipe import PolicySettings, TrainerSettings
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.targets import load_parts
from learning import own_parts

POLICY = PolicySettings(n_layer=2, output="battery", dagger_rounds=1, finetune=True)
TRAINER = TrainerSettings(50, steps_per_epoch=10, batch_size=32, finetune_steps=25)
CALLBACKS = Parts(callbacks={"count": own_parts.Counter, "shake": own_parts.Shaker})


@pytest.fixture(autouse=True)
def after_every_epoch(monkeypatch):
    monkeypatch.setattr(fitting, "_SECONDS_BETWEEN_CHECKPOINTS", 0)


class Stop(BaseException):
    """Like a kill, it is no error of the training's."""


@pytest.fixture
def fit(world, tmp_path):
    """Returns the weights and the history, and stops before `stop_at`'s checkpoint."""

    def run(stop_at=None, policy=POLICY, trainer=TRAINER, meanwhile=None, **options):
        heard = []

        def on_epoch(epoch, row):
            heard.append(row)
            if epoch == stop_at:
                raise Stop
            if meanwhile and epoch == 1:
                meanwhile()

        options = {"train": world.validation, "checkpoints_root": tmp_path} | options
        try:
            trained, history = world.fit(policy, trainer, on_epoch=on_epoch, **options)
        except Stop:
            return None
        assert heard == history
        return trained.network.packed().numbers.tolist(), history

    return run


@pytest.mark.parametrize("parts", [None, CALLBACKS], ids=["plain", "callbacks"])
def test_it_resumes_in_every_phase_to_the_same_weights(fit, parts, tmp_path, capsys, monkeypatch):
    undisturbed = fit(parts=parts)
    for epoch in (1, 3, 5, 7):
        assert fit(epoch, parts=parts) is None
    monkeypatch.setattr(training, "label_own_states", None)  # its labels are kept too
    assert fit(parts=parts) == undisturbed
    assert [line for line in capsys.readouterr().err.splitlines() if "resumed" in line] == [
        "cloning: resumed at step 10 of 25",
        "DAgger round 1: resumed at step 20 of 25",
        "fine-tuning: resumed at step 10 of 25",
    ]
    assert not list(tmp_path.iterdir())


def test_patience_and_the_best_weights_outlast_a_stop(fit):
    trainer = TrainerSettings(5000, steps_per_epoch=5, batch_size=8, learning_rate=0.3, patience=3)
    clone = functools.partial(fit, policy=PolicySettings(), trainer=trainer)
    undisturbed = clone()
    assert undisturbed[1][-1]["kept_step"] == undisturbed[1][-4]["step"]
    clone(len(undisturbed[1]) - 1)
    assert clone() == undisturbed


@pytest.fixture
def clone(fit):
    return functools.partial(fit, policy=PolicySettings(n_layer=1))


def test_other_settings_data_or_code_take_up_no_checkpoint(world, clone, capsys, monkeypatch):
    clone(2)
    clone(0, seed=1)
    clone(0, trainer=replace(TRAINER, weight_decay=0.1))
    clone(0, policy=PolicySettings(n_layer=1, activation="relu"))
    clone(0, train=world.validation[:2])
    clone(0, parts=Parts(source_digest="edited"))
    with monkeypatch.context() as patch:
        patch.setattr("gridmimic.learning.checkpoints._code", lambda: "edited")
        clone(0)
    assert "resumed" not in capsys.readouterr().err
    clone()
    assert "resumed at step 20" in capsys.readouterr().err


def test_an_edit_to_a_users_module_or_what_it_imports_is_other_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_loss.py").write_text(
        "import own_helper, torch\nclass Loss(torch.nn.L1Loss): pass\n",
    )
    Path("own_helper.py").write_text("")
    settings = read_settings(compose(["trainer.loss._target_=own_loss.Loss"]))
    digests = [load_parts(settings).source_digest for _ in range(2)]
    for path in (Path("own_loss.py"), Path("own_helper.py")):
        path.write_text(path.read_text() + "# edited\n")
        digests.append(load_parts(settings).source_digest)
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


def flip_a_weight(path):
    content = path.read_bytes()
    at = content.index(torch.load(path)["state_dict"]["model.weight_0"].numpy().tobytes())
    path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])


def change(**values):
    return lambda path: torch.save(torch.load(path) | values, path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "is damaged"),
        (flip_a_weight, "is damaged"),
        (change(format_version=2), "has format version 2, not 1"),
        (change(training="other"), "is another training's"),
        (change(extra=Fraction(1)), "holds fractions.Fraction, which cannot be loaded without"),
    ],
)
def test_a_damaged_checkpoint_is_reported_and_left_unused(clone, tmp_path, capsys, damage, message):
    clone(2)
    (path,) = tmp_path.glob("*/*.ckpt")
    damage(path)
    assert clone() == clone()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"warning: the checkpoint {path} {message}")


def test_an_equal_training_at_the_same_time_leaves_the_firsts_checkpoints_alone(clone, capsys):
    others = []
    clone(3, meanwhile=lambda: others.append(clone()))
    assert capsys.readouterr().err == ""
    assert [clone()] == others
    assert "resumed at step 30" in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_costs_only_the_checkpoints(clone, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert clone(checkpoints_root=tmp_path / "file") == clone()
    assert "training goes on without checkpoints" in capsys.readouterr().err


def test_a_training_that_fails_leaves_nothing(clone, tmp_path):
    with pytest.raises(ZeroDivisionError):
        clone(meanwhile=lambda: 1 / 0)
    assert not list(tmp_path.iterdir())


def test_the_command_resumes_after_a_real_kill(tmp_path, monkeypatch, capsys):
    shutil.copy(own_parts.__file__, tmp_path / "killing.py")
    overrides = [*TINY, "data.step_minutes=60", "+trainer.callbacks.kill._target_=killing.Killer"]
    call(tmp_path, "gridmimic", "run", *overrides, status=-signal.SIGKILL, KILL_AT="fine-tuning 2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    resumed = gridmimic.run(overrides)
    assert "cloning: taken from a checkpoint" in capsys.readouterr().err
    undisturbed = gridmimic.run(overrides[:-1])
    for name in ("policy/policy.json", "history.csv"):  # the first has the weights' hash
        assert (resumed.folder / name).read_text() == (undisturbed.folder / name).read_text()
    assert not list(Path("data/cache/checkpoints").iterdir())
