"""A user's own network and features: trained, stored, evaluated and run live."""

import json
import shutil
import sys

import numpy as np
import pytest
import torch

import gridmimic
from command_line import TINY, call, code_blocks
from gridmimic import cli
from gridmimic.common.own_code import TRUST_VARIABLE
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case
from live_site import as_answer, closed_loop
from made_up_sites import write_house

MORE = """
from os import system
import pathlib
pathlib.Path("imported").touch()

class Normalised(nn.Sequential):
    def __init__(self, n, m):
        super().__init__(nn.Linear(n, 8), nn.BatchNorm1d(8), nn.Dropout(0.1), nn.Linear(8, m))
        self[0].bias.requires_grad_(False).fill_(0.25)

def too_narrow(n_in, n_out): return nn.Linear(n_in, 1)
def squared(step): return {"square": step.columns["soc_kwh"] ** 2}
def fails_when_full(step): return {"x": 1 / int(step.soc_kwh < 10)}
def not_finite(step): return {"x": float("nan")}
"""
NETWORK, FEATURES = "policy.network._target_=mine.", "policy.extra_features._target_=mine."
FEW = ["trainer.max_steps=30", "dataset.n_train=2", "trainer.windows.days_per_batch=8"]
FEW += ["evaluation.deploy=trained"]


@pytest.fixture(scope="module", autouse=True)
def house(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(code_blocks("own-code.md", "python")[0] + MORE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv(TRUST_VARIABLE, "")
        patch.setattr(sys, "path", list(sys.path))
        yield [*write_house(folder / "house"), *FEW]
    sys.modules.pop("mine", None)


@pytest.fixture(scope="module")
def both(house):
    own = [f"{NETWORK}Residual", "+policy.network.width=8", f"{FEATURES}surplus"]
    return gridmimic.run([*house, *own, "output_dir=both"])


def test_it_acts_live_as_in_the_backtest_and_as_the_module_does_in_torch(both, house):
    outlook = load_case(read_settings(compose(house))).outlook
    history, readings, observations, actions = closed_loop(both.folder, outlook)
    controller = gridmimic.LiveController(both.folder)
    answers = list(filter(None, map(controller.step, history + readings[:60])))
    for answer, action in zip(answers, actions, strict=False):
        assert answer["grid_kw"] == pytest.approx(as_answer(action)["grid_kw"], abs=1e-4)
    backtest = both.trajectories.filter(controller="policy")["soc_kwh"]
    np.testing.assert_allclose([each.soc_kwh for each in observations], backtest, atol=1e-4)

    policy, seen = both.policy, observations[11]
    features, extra, network = policy.features(seen), policy.extra, policy.network
    surplus_kwh = np.maximum(seen.renewable_kw - seen.load_kw, 0)[1:7].sum()
    assert features[-2] / extra.gain[0] + extra.mean[0] == pytest.approx(surplus_kwh, abs=1e-4)
    module = sys.modules["mine"].Residual(*network.widths, width=8)
    module.load_state_dict({name: torch.tensor(each) for name, each in network.state.items()})
    expected = (
        network.output_mean + network.output_scale * module(torch.tensor(features)).detach().numpy()
    )
    np.testing.assert_allclose(policy.forward(features), expected, atol=1e-5)


def test_loading_imports_nothing_and_acting_needs_trust(both, tmp_path):
    shutil.copy("mine.py", tmp_path)
    script = (
        "import sys, gridmimic\n"
        "print(gridmimic.load_run(sys.argv[1]).policy.n_weights, 'torch' in sys.modules)\n"
        "for command in (gridmimic.LiveController, gridmimic.evaluate):\n"
        "    try: command(sys.argv[1])\n"
        "    except gridmimic.InputError as error: print(error)\n"
    )
    done = call(tmp_path, sys.executable, "-c", script, both.folder, **{TRUST_VARIABLE: ""})
    first, *refusals = done.stdout.splitlines()
    assert first == f"{both.policy.n_weights} False"
    assert [each.endswith(f"set {TRUST_VARIABLE}=mine") for each in refusals] == [True, True]
    assert not (tmp_path / "imported").exists()


def test_an_evaluation_repeats_the_bill(both):
    assert gridmimic.evaluate(both).metrics["policy"]["bill"] == both.metrics["policy"]["bill"]


def test_a_policy_cannot_name_what_a_trusted_module_has_imported(both, tmp_path):
    folder = shutil.copytree(both.folder / "policy", tmp_path / "policy")
    description = json.loads((folder / "policy.json").read_text())
    description["network"]["target"] = {"_target_": "mine.system", "_args_": ["touch ran"]}
    (folder / "policy.json").write_text(json.dumps(description))
    with pytest.raises(gridmimic.InputError, match="a class or function that mine defines"):
        gridmimic.LiveController(folder)


@pytest.mark.parametrize("kind", ["c", "onnx"])
def test_an_export_refuses_it_by_name(both, capsys, kind):
    with pytest.raises(SystemExit):
        cli.main(["export", str(both.folder), "--format", kind])
    assert "cannot hold policy.network, which is your own mine.Residual" in capsys.readouterr().err


def test_own_features_start_from_the_pretrained_weights_and_then_count(house):
    result = gridmimic.run([*house, f"{FEATURES}surplus", "trainer.finetune_learning_rate=1e-9"])
    bills = [result.metrics[name]["bill"] for name in ("policy", "pretrained")]
    assert bills[0] == pytest.approx(bills[1], rel=1e-4)
    assert result.policy.network.weights[0][:, -2:].any(axis=0).all()


def test_the_papers_policy_takes_them_with_buffers_and_frozen_weights():
    own = [f"{NETWORK}Normalised", f"{FEATURES}squared", "trainer.weight_decay=0.1"]
    result = gridmimic.run([*TINY, "data.step_minutes=60", *own])
    state = result.policy.network.state
    assert result.metrics["policy"]["violations"] == 0
    assert (state["0.bias"] == 0.25).all()
    assert state["1.running_mean"].any()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (f"{NETWORK}Missing", r"policy.network: cannot import mine.Missing"),
        (f"{NETWORK}too_narrow", r"mine.too_narrow: it must turn \[2, \d+\] into \[2, 6\]"),
        (f"{FEATURES}not_finite", "mine.not_finite: its numbers must be finite"),
        (f"{FEATURES}fails_when_full", "mine.fails_when_full: division by zero"),  # in a rollout
        ("+policy.network.width=8", r"policy.network._target_ must be a name"),
    ],
)
def test_a_fault_in_it_is_one_line(house, override, message):
    with pytest.raises(gridmimic.InputError, match=message):
        gridmimic.run([*house, override])
