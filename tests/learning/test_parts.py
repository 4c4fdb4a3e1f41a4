"""The loss, the optimiser and the callbacks, as the configuration names them."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import gridmimic
from command_line import TINY
from gridmimic import InputError
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.targets import check_targets, load_parts

BRIEF = [
    "policy.n_neurons=8",
    "trainer.max_steps=25",
    "trainer.steps_per_epoch=10",
    "trainer.batch_size=32",
    "trainer.finetune_steps=4",
]
LIGHTNING = "lightning.pytorch.callbacks"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("own_parts.py"), tmp_path / "mine.py")
    (tmp_path / "broken.py").write_text("class A:")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    yield tmp_path
    sys.modules.pop("mine", None)


@pytest.fixture(scope="module")
def fit(world):
    def run(*overrides):
        settings = read_settings(compose([*BRIEF, *overrides]))
        parts, days = load_parts(settings), world.validation
        return world.fit(settings.policy, settings.trainer, train=days, parts=parts)

    return run


@pytest.fixture(scope="module")
def plain(fit):
    return fit()


def weights(policy):
    return policy.network.packed().numbers.tolist()


def test_a_callback_sees_every_step_and_changes_no_weight_by_looking(folder, fit, plain):
    policy, history = fit(
        "+trainer.callbacks.count._target_=mine.Counter",
        f"+trainer.callbacks.rate._target_={LIGHTNING}.LearningRateMonitor",
        f"+trainer.callbacks.best={{_target_:{LIGHTNING}.ModelCheckpoint,dirpath:saved}}",
    )
    assert weights(policy) == weights(plain[0])
    assert [row.pop("steps_seen__all_") for row in history] == [10, 20, 25, 4]
    assert history[0]["lr-AdamW"] == pytest.approx(0.01 * (1 - 10 / 26) / 0.7)
    assert all(row.items() >= same.items() for row, same in zip(history, plain[1], strict=True))
    assert list((folder / "saved").glob("*.ckpt"))


def test_a_callback_can_change_gradients(folder, fit):
    frozen = "+trainer.callbacks.freeze._target_=mine.Freezer"
    slow, fast = (fit(frozen, f"trainer.learning_rate={rate}")[0].network for rate in (1e-3, 1e-2))
    assert np.array_equal(slow.weights[0], fast.weights[0])
    assert not np.array_equal(slow.weights[1], fast.weights[1])


def test_a_callback_can_stop_a_phase(fit):
    stop = f"{{_target_:{LIGHTNING}.EarlyStopping,monitor:validation_cost,stopping_threshold:1e9}}"
    assert [row["step"] for row in fit(f"+trainer.callbacks.stop={stop}")[1]] == [10, 14]


@pytest.mark.parametrize(
    "overrides",
    [
        "trainer.weight_decay=0.5",
        "trainer.loss._target_=torch.nn.HuberLoss +trainer.loss.delta=0.1",
        "trainer.loss._target_=torch.nn.functional.l1_loss +trainer.loss._partial_=true",
        "trainer.optimizer._target_=torch.optim.SGD +trainer.optimizer.momentum=0.9",
        "+trainer.optimizer.betas=[0.5,0.9] +trainer.optimizer._partial_=true",
        f"+trainer.callbacks.mean={{_target_:{LIGHTNING}.EMAWeightAveraging,decay:0.5}}",
    ],
)
def test_each_part_changes_the_weights_and_the_digest_and_still_learns(fit, plain, overrides):
    policy, history = fit(*overrides.split())
    assert weights(policy) != weights(plain[0])
    assert history[2]["validation_loss"] < history[0]["validation_loss"]
    assert identity(compose(overrides.split())) != identity(compose([]))


def test_a_loss_has_its_own_value(fit):
    still = ["policy=baseline", "trainer.learning_rate=1e-12", "trainer.max_steps=1"]
    huber = ["trainer.loss._target_=torch.nn.HuberLoss", "+trainer.loss.delta=1e6"]
    squared, halved = (fit(*still, *more)[1][0]["validation_loss"] for more in ([], huber))
    assert halved == pytest.approx(squared / 2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("trainer.loss._target_=huber", "trainer.loss._target_ must be a name like module.Class"),
        ("trainer.loss._target_=torch.nn.Huber", "trainer.loss: cannot import torch.nn.Huber: "),
        ("trainer.loss._target_=torch.nn.ReLU", "trainer.loss: .* takes 2 positional"),
        ("+trainer.loss.reduction=none", "trainer.loss: .* a tensor of one number"),
        ("+trainer.loss.delta=1", "trainer.loss: .* keyword argument 'delta'"),
        ("trainer.optimizer.momentum=0.9", r"write \+trainer.optimizer.momentum="),
        ("+trainer.optimizer.momentum=0.9", "trainer.optimizer: .* keyword argument 'momentum'"),
        ("+trainer.optimizer.lr=0.1", "is set by trainer.learning_rate"),
        ("+trainer.optimizer.betas=[2.0,0.9]", "trainer.optimizer: Invalid beta"),
        ("trainer.optimizer._target_=torch.nn.Linear", "Linear is no torch.optim.Optimizer"),
        ("trainer.optimizer._target_=torch.optim.Rprop trainer.weight_decay=1", "'weight_decay'"),
        ("trainer.optimizer._target_=torch.optim.SparseAdam", "trainer.optimizer: .*dense"),
        ("+trainer.callbacks.a.x=1", "trainer.callbacks.a._target_ must be"),
        ("+trainer.callbacks._target_=mine.Counter", "trainer.callbacks._target_ must be"),
        ("+trainer.callbacks.a._target_=theirs.Counter", "No module named 'theirs'"),
        ("+trainer.callbacks.a._target_=broken.A", r"import broken.A: .*\(broken.py, line 1\)"),
        ("+trainer.callbacks.a._target_=mine.Count", r"mine.py has no Count"),
        ("+trainer.callbacks.a._target_=torch.nn.ReLU", "callbacks.a: ReLU is no lightning.Call"),
        (
            f"+trainer.callbacks.a={{_target_:{LIGHTNING}.EarlyStopping,monitor:val_loss}}",
            "callbacks.a.monitor must be logged in every phase: validation_cost, not 'val_loss'",
        ),
    ],
)
def test_a_wrong_part_gets_one_line(folder, overrides, message, caplog):
    with pytest.raises(InputError, match=message) as refusal:
        check_targets(read_settings(compose(overrides.split())))
    assert "\n" not in str(refusal.value)
    assert not caplog.text


def test_a_run_refuses_a_wrong_part_before_it_makes_anything(folder):
    with pytest.raises(InputError, match="cannot import"):
        gridmimic.run([*TINY, "trainer.loss._target_=mine.Loss"])
    assert {path.name for path in folder.iterdir()} <= {"mine.py", "broken.py", "__pycache__"}


def test_evaluating_or_loading_a_run_imports_none_of_its_targets(folder):
    placed = ["output_dir=run", "n_workers=1", "policy=baseline"]
    gridmimic.run([*TINY, *placed, "+trainer.callbacks.a._target_=mine.Counter"])
    assert "steps_seen" in (folder / "run/history.csv").read_text()
    del sys.modules["mine"]
    gridmimic.evaluate(gridmimic.load_run("run"))
    assert "mine" not in sys.modules
