"""Training `policy=site` on the made-up sites."""

from dataclasses import replace

import numpy as np
import pytest

from gridmimic import load_policy
from gridmimic.common.jit.compiled import specialised
from gridmimic.control.decoders.levels import CAP, POWERS
from gridmimic.control.loop import simulate
from gridmimic.evaluation.metrics import summarise
from gridmimic.learning.examples import read_dataset
from gridmimic.learning.finetuning.replay import replay
from gridmimic.learning.finetuning.what_if import Trial, new_workspace, what_if
from gridmimic.learning.finetuning.windows import Splicer
from gridmimic.learning.recipe import WindowSettings
from gridmimic.plant.records import pack_microgrid
from gridmimic.plant.state import PAID, SOC
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs import stages
from gridmimic.workflow.runs.case import load_case

SHORT = ["trainer.max_steps=200", "trainer.finetune_steps=150", "trainer.steps_per_epoch=50"]


@pytest.fixture(scope="module", params=["commercial", "island"])
def trained(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    site = ["experiment=site", f"microgrid={request.param}", "data.step_minutes=60"]
    site += ["policy.demonstrations.teacher=hindsight"]  # from scratch on both
    placed = ["data.n_days=70", "n_workers=1", f"cache_dir={folder}"]
    case = load_case(read_settings(compose([*site, *placed, *SHORT])))
    demonstrations = stages.demonstrate(case)
    history = stages.train(case, demonstrations, folder / "policy")
    policy = load_policy(folder / "policy")
    return case, policy, history, read_dataset(demonstrations.train, policy.layout, "expert")[1]


def test_the_bill_that_training_sees_is_the_simulators(trained):
    case, policy, history, _ = trained
    run = simulate(policy, case.microgrid, case.period("validation"), case.settings.forecast)
    row = summarise(run, case.microgrid, 0.0)
    assert row["violations"] == 0
    assert history[-1]["validation_cost"] == pytest.approx(row["cost"] / row["n_days"], rel=1e-4)


def test_a_stopped_fine_tuning_resumes_to_the_same_weights(trained, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("gridmimic.learning.fitting._SECONDS_BETWEEN_CHECKPOINTS", 0)
    brief = replace(trained[0].settings.trainer, max_steps=2, finetune_steps=6, steps_per_epoch=2)
    case = replace(trained[0], settings=replace(trained[0].settings, trainer=brief))
    demonstrations = stages.demonstrate(case)

    def stop(_, row):
        if row["step"] == 6:
            raise SystemExit

    with pytest.raises(SystemExit):
        stages.train(case, demonstrations, tmp_path / "resumed", stop)
    folders = tmp_path / "resumed", tmp_path / "undisturbed"
    resumed, undisturbed = (stages.train(case, demonstrations, folder) for folder in folders)
    assert capsys.readouterr().err.count("fine-tuning: resumed at step 2 of 6") == 1
    assert resumed == undisturbed
    assert len({(folder / "policy.json").read_text() for folder in folders}) == 1


@pytest.mark.parametrize("demand", [[], ["tariff.demand=[{price_per_kw:9,hours:[17,21]}]"]])
def test_each_setting_for_demand_charges_moves_the_weights_under_a_contract_only(demand, tmp_path):
    site = ["experiment=site", "microgrid=commercial", "data.step_minutes=60", "data.n_days=30"]
    site += ["policy.demonstrations.teacher=hindsight"]
    brief = ["trainer.max_steps=2", "trainer.finetune_steps=3", "n_workers=1"]
    changes = ["learning_rate_factor=1", "level_trials_factor=1", "level_nudges=[0.1,0.2]"]
    found = set()
    for index, change in enumerate([[], *([f"trainer.demand_charges.{c}"] for c in changes)]):
        overrides = [*site, *demand, *brief, *change, f"cache_dir={tmp_path}"]
        case = load_case(read_settings(compose(overrides)))
        stages.train(case, stages.demonstrate(case), tmp_path / str(index))
        found.add(load_policy(tmp_path / str(index)).constants.numbers.tobytes())
    assert len(found) == (4 if demand else 1)


def test_fine_tuning_lowers_the_clones_bill(trained):
    cloning = [epoch["validation_cost"] for epoch in trained[2] if "train_loss" in epoch]
    assert trained[2][-1]["validation_cost"] < cloning[-1]


def test_a_what_if_run_costs_what_a_whole_run_of_the_changed_policy_does(trained):
    case, policy, _, steps = trained
    episode, blocks, _ = Splicer(steps, 10, 24, 1.0, WindowSettings()).draw(
        np.random.default_rng(0)
    )
    output = CAP if case.microgrid.peak else POWERS + case.microgrid.n_generators
    nudge = 0.5 if output == CAP else 5.0  # enough to turn a switch
    is_output = np.arange(policy.layout.n_outputs) == output

    def shifted(shift):  # with the cap's own output silenced, so that its floor hides no shift
        scale = policy.network.output_scale * (np.arange(len(is_output)) != CAP)
        network = replace(policy.network, output_mean=shift * is_output, output_scale=scale)
        packed = policy.constants._replace(numbers=network.packed().numbers)
        soc_kwh = case.microgrid.battery.min_kwh
        return replay(packed, pack_microgrid(case.microgrid), episode, blocks, soc_kwh)[0]

    done = shifted(0)
    workspace, last, other = new_workspace(done), done.states[-1], shifted(nudge).states[-1]
    workspace.nudge[output] = nudge
    tried = specialised(what_if, done)
    extra, _ = tried(done, workspace, Trial(0, 240, 0, 1.0))
    settled = abs(other[SOC] - last[SOC]) * 2 * policy.layout.price_scale
    assert abs(other[PAID] - last[PAID]) > 1e-4 * last[PAID]
    assert extra == pytest.approx(other[PAID] - last[PAID], abs=settled + 1e-6 * last[PAID])
    workspace.nudge[:] = 0
    assert tried(done, workspace, Trial(0, 240, 0, 1.0)) == (0, -1)


def test_a_made_up_window_keeps_the_clock_and_each_series_own_forecasts(trained):
    steps = trained[3]
    window, blocks, _ = Splicer(steps, 8, 24, 1.0, WindowSettings()).draw(np.random.default_rng(3))
    truth, _, calendar = steps.episode
    assert window.calendar.hour.tolist() == list(range(24)) * 8
    for series in range(2):
        told, true = blocks[:, series, 0], window.truth[:, series]
        step = true.argmax()
        errors = steps.summaries[:, series, 0] / truth[:, series].clip(1e-9)
        same_hour = calendar.hour == window.calendar.hour[step]
        assert np.abs(errors[same_hour] - told[step] / true[step]).min() < 1e-5
    assert not np.isin(window.truth[:, 0].astype("f4"), truth[:, 0].astype("f4")).all()
