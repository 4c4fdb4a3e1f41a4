"""Programs written against a release keep working."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
import pytest

from archives import RELEASES, files_of
from command_line import CHECKOUT, TINY, code_blocks
from gridmimic.cli import main
from gridmimic.workflow.config.composing import compose, flatten
from gridmimic.workflow.config.settings import read_settings

each_release = pytest.mark.parametrize("release", RELEASES)
second_release = pytest.mark.parametrize("release", ["second"])
HOURLY = [*TINY, "data.step_minutes=60"]
ADDED_TO_LISTS = {"study.parts": "forecasts", "evaluation.references": "stochastic_expert"}


def with_the_released_teacher(values):
    """A site's policy starts pretrained. With teacher=hindsight, these fill its null keys."""
    filled = {key: "hindsight" for key in values if ".teacher" in key and values[key] == "auto"}
    for key, value in values.items():
        plain = re.sub(r"\.(from_scratch|by_teacher\.other)", "", key)
        if values.get(plain, "") is None:
            filled[plain] = value
    return filled


@pytest.fixture
def run_notebook(project, record, monkeypatch):
    """Runs a released notebook's cells, with more overrides after the first. Returns its names."""
    monkeypatch.setattr(plt, "show", plt.close)
    plt.switch_backend("agg")

    def run(name, overrides):
        first, *cells = record["programs"][name]
        names = {}
        for number, cell in enumerate([first, f"overrides += {overrides!r}", *cells]):
            if magic := re.match(r"%%writefile (.*)\n", cell):
                Path(magic[1]).write_text(cell[magic.end() :])
            else:
                exec(compile(cell, f"{name}, cell {number}", "exec"), names)
        return names

    return run


@pytest.mark.slow
def test_the_notebook_on_one_day(run_notebook):
    evaluations = run_notebook("one-day.ipynb", HOURLY)["evaluations"]
    assert [each.scenarios["violations"][0] for each in evaluations.values()] == [0] * 6


@pytest.mark.slow
def test_the_notebook_on_ones_own_microgrid(run_notebook):
    small = [item for item in TINY if not item.startswith("data.")]
    names = run_notebook("own-microgrid.ipynb", small)
    assert names["result"].metrics["policy"]["violations"] == 0
    net_kw = names["observation"].load_kw[0] - names["observation"].renewable_kw[0]
    assert abs(names["action"].grid_kw - net_kw) <= 20 - 2 + 1e-6


@pytest.mark.slow
def test_the_notebook_on_sweeps_resumes_its_killed_sweep(run_notebook, project, record):
    folder = project / "outputs/killed-sweep"
    first = (folder / "trial-000/run.json").read_text()
    names = run_notebook("sweep.ipynb", record["commands"]["killed_sweep"][1:])
    assert sorted(names["trials"]["trial"]) == [0, 2]
    outcomes = pl.read_csv(folder / "trials.csv")["outcome"]
    assert outcomes.to_list() == ["complete", "lost", "complete"]
    assert (folder / "trial-000/run.json").read_text() == first
    assert not names["client"].search_runs(names["experiments"], "attributes.status = 'RUNNING'")


def test_the_manuals_examples_on_the_controller_and_the_environment(project, record):
    (project / "outputs/farsighted").rename("run")
    main(["export", "run/policy", "--out", "policy.onnx"])
    names = {}
    for example in record["programs"]["controller.md"] + record["programs"]["evaluation.md"]:
        exec(example, names)
    assert names["action"].generator_kw[2] >= 1200 - 345
    assert names["env"].observation_space.contains(names["observation"])


@pytest.mark.slow
@second_release
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("one-day.ipynb", HOURLY),
        ("own-microgrid.ipynb", [item for item in TINY[1:] if not item.startswith("data.")]),
        ("sweep.ipynb", [*HOURLY, "hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=1"]),
    ],
)
def test_a_later_notebook_runs(run_notebook, record, name, overrides):
    if code_cells(CHECKOUT / "notebooks" / name) == record["programs"][name]:
        pytest.skip("today's notebook is the same, and has its own test")
    run_notebook(name, overrides)


def code_cells(notebook):
    cells = json.loads(notebook.read_text())["cells"] if notebook.exists() else []
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.slow
@second_release
def test_the_manuals_examples_on_running_and_evaluating(project, record):
    code = "".join(record["programs"]["pipeline.md"])
    if code == "".join(code_blocks("pipeline.md", "python")):
        pytest.skip("today's examples are the same, and have their own test")
    exec(code.replace('"experiment=quick"', ", ".join(map(repr, TINY))), names := {})
    assert names["noisier"].metrics["policy"]["cost"] != names["result"].metrics["policy"]["cost"]
    assert names["env"].observation_space.contains(names["observation"])


@second_release
def test_the_manuals_examples_on_the_live_controller_and_the_policy(project, record):
    (project / "outputs/peak").rename("farm")
    (project / "run/policy").mkdir(parents=True)
    for name in ("policy.json", "weights.npz"):  # of the default microgrid, as the page assumes
        stored = files_of("first")[f"outputs/farsighted/policy/{name}"]
        (project / "run/policy" / name).write_bytes(stored)
    main(["export", "run/policy", "--out", "policy.onnx"])
    exec("".join(record["programs"]["controller.md"]), names := {})
    assert "error" not in names["answer"]
    assert names["action"].generator_kw[2] >= 1200 - 345


@each_release
def test_functions_and_classes_keep_their_places_and_parameters(record):
    assert len(record["parameters"]) > 30
    for name, released in record["parameters"].items():
        parameters = inspect.signature(pkgutil.resolve_name(name)).parameters
        assert list(parameters)[: len(released)] == released, name
        for added in list(parameters.values())[len(released) :]:
            is_variadic = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
            assert is_variadic or added.default is not added.empty, name


@each_release
def test_commands_keep_their_flags(record, capsys):
    assert "--policy" in record["flags"]["solve"]
    for command, flags in record["flags"].items():
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out)), command


@each_release
def test_every_key_of_every_preset_is_accepted_and_keeps_its_default(release, record):
    """A key that a preset holds can be overridden without `+`."""
    assert len(record["configurations"]) > 20
    for released in record["configurations"]:
        config = compose([*released["choice"], "output_dir=out"], released["name"])
        today = dict(flatten(config))
        if release == "first":
            if today["evaluation.consecutive_runs"] == "auto":  # adds a table, and changes no other
                today["evaluation.consecutive_runs"] = 0
            if today.get("data.rescale", False) is None:  # still a region's load, but not a site's
                today["data.rescale"] = True
        for key, added in ADDED_TO_LISTS.items():
            today[key] = [each for each in today.get(key, []) if each != added]
        today |= with_the_released_teacher(today)
        assert {key: today[key] for key in released["values"]} == released["values"]
        if released["name"] == "config" and released["choice"] != ["policy=site"]:  # not alone
            read_settings(config)
