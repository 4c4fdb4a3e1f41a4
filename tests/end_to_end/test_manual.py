"""The commands in the pages on configuration, runs and evaluation. DVC's are in test_dvc.py."""

import json
import re

import pytest
import yaml

import gridmimic
from command_line import CHECKOUT, TINY, call, code_blocks, documented, tracked_runs
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings


@pytest.mark.parametrize("command", documented("configuration.md", "gridmimic"))
def test_printing_a_configuration_runs_nothing(tmp_path, command):
    config = yaml.safe_load(call(tmp_path, *command).stdout)
    assert config["microgrid"]["battery"] == compose(command[4:])["microgrid"]["battery"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", documented("pipeline.md", "gridmimic run"))
def test_the_runs_shown_have_valid_settings(command):
    assert read_settings(compose(command[2:])).evaluation.days == "test"


def test_the_full_evaluation_has_the_manuals_controllers_and_metrics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (command,) = documented("evaluation.md#The paper's test", "gridmimic run")
    smaller = ("data.step_minutes=15", "evaluation.stress_scenarios=1")
    references = "evaluation.references=[rules,teacher,bound]"
    printed = gridmimic.run([*command[2:], *TINY, *smaller, references, "output_dir=run"]).report
    metrics, consecutive, stress = (
        json.loads((tmp_path / "run" / f"{name}.json").read_text())
        for name in ("metrics", "consecutive", "stress")
    )
    manual = (CHECKOUT / "docs" / "evaluation.md").read_text()
    assert set(metrics) == {"policy", "expert", "idle", "rules", "teacher", "bound"}
    for name in [*metrics, *metrics["policy"]]:
        assert f"`{re.sub('_(low|high)$', '', name)}`" in manual
    for name in ("policy", "expert", "rules", "teacher"):
        assert metrics[name]["bound_share"] < 1
        assert metrics[name]["step_seconds"] > 0
        assert (consecutive[name]["steps"], consecutive[name]["violations"]) == (3 * 96, 0)
    for case, results in stress.items():
        assert case in printed
        assert results["policy"]["violations"] == 0 or not results["policy"]["guaranteed"]
    (run,) = tracked_runs(tmp_path)
    assert "rules.margin_per_kwh" in run.data.params


def test_the_examples_for_python_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    code = "".join(code_blocks("pipeline.md", "python"))
    names = {}
    exec(code.replace('"experiment=quick"', ", ".join(map(repr, TINY))), names)
    assert names["noisier"].metrics["policy"]["cost"] != names["result"].metrics["policy"]["cost"]
    assert names["env"].observation_space.contains(names["observation"])
