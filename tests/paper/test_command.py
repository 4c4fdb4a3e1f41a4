"""`gridmimic study` as a user runs it, on the tiny preset."""

import json
import shutil
from types import SimpleNamespace

import polars as pl
import pytest

from command_line import call, documented, mlflow_client, tracked_runs
from gridmimic.common.errors import InputError
from gridmimic.paper.study.study import run_study

TINY = ("data.n_days=10", "data.step_minutes=60", "n_workers=1")
ONE_CELL = ("study=quick", *TINY, "study.parts=[sizes]", "study.policies=[baseline]")
N_CELLS = 21  # 26, of which 5 equal another


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (command,) = documented("study.md", "gridmimic study study=quick")
    printed = call(folder, *command, *TINY).stdout
    output = folder / "outputs/study"
    return SimpleNamespace(folder=folder, output=output, command=[*command, *TINY], printed=printed)


def read(study, name):
    return pl.read_csv(study.output / "results" / f"{name}.csv")


def settled_costs(study, cell, controller):
    (folder,) = pl.read_csv(study.output / "cells.csv").filter(cell=cell)["folder"]
    table = pl.read_csv(study.output / "cells" / folder / "scenarios.csv")
    return table.filter(controller=controller)["settled_cost"]


# One test, so that two pytest workers do not run a study each.
def test_the_study_reports_its_cells_truly_and_resumes(study, monkeypatch):
    check_the_results(study)
    check_the_tracking(study)
    check_that_only_an_interrupted_cell_runs_again(study)
    monkeypatch.chdir(study.folder)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    check_the_report_alone(study)


def check_the_results(study):
    figures = sorted(path.name[0] for path in (study.output / "results").glob("*.png"))
    assert figures == list("123456d")
    assert "10 days of synthetic data" in study.printed
    scaling = read(study, "scaling")
    assert scaling.columns[:4] == ["microgrid", "n_generators", "horizon", "controller"]
    assert scaling["controller"].to_list() == ["expert", "baseline", "paper", "farsighted"] * 2
    assert scaling["violations"].sum() == 0
    assert (scaling["core_seconds"] > 0).all()
    assert scaling["gurobi_seconds"].count() == scaling["teacher_seconds"].count() == 1

    name = "scaling microgrid=default controller=paper n_generators=3 horizon={} nominal={}"
    short = settled_costs(study, name.format(6, False), "policy").mean()
    expert = settled_costs(study, name.format(12, True), "expert").mean()
    row = scaling.filter(horizon=6, controller="paper")
    assert row["settled_cost"][0] == pytest.approx(short, rel=1e-5)
    assert row["horizon_gap"][0] == pytest.approx(short / expert - 1, rel=1e-4)

    name = "final microgrid=default controller=farsighted tariff=blocks seed={}"
    seeds = [settled_costs(study, name.format(seed), "policy").mean() for seed in (0, 1)]
    final = read(study, "final").filter(controller="farsighted")
    assert seeds[0] != seeds[1]
    assert final["difference"][0] == pytest.approx(sum(seeds) / 2 - expert, rel=1e-4)
    assert read(study, "stress")["guaranteed"].to_list() == [1] * 10 + [0] * 6
    assert read(study, "ablation")["change"].n_unique() == 6
    assert {"expert", "stochastic_expert"} <= set(read(study, "forecasts")["controller"])


def check_the_tracking(study):
    parent, *cells = tracked_runs(study.folder)
    assert len(cells) == N_CELLS
    assert {run.info.status for run in (parent, *cells)} == {"FINISHED"}
    assert {run.data.tags["mlflow.parentRunId"] for run in cells} == {parent.info.run_id}
    assert all("policy/cost_gap" in run.data.metrics for run in cells)
    stored = mlflow_client(study.folder).list_artifacts(parent.info.run_id)
    assert {"scaling.csv", "3-cost.png"} <= {each.path for each in stored}


def check_that_only_an_interrupted_cell_runs_again(study):
    before = read(study, "ablation")
    cell = pl.read_csv(study.output / "cells.csv").filter(pl.col("cell").str.contains("nearest"))
    folder = study.output / "cells" / cell["folder"][0]
    manifest = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(manifest | {"finished": False}))
    shutil.rmtree(folder / "policy")
    done = call(study.folder, *study.command, "hydra/launcher=submitit_local")
    assert f"{N_CELLS - 1} of {N_CELLS} cells are finished" in done.stderr
    assert len(tracked_runs(study.folder)) == 1 + N_CELLS + 1
    assert read(study, "ablation").equals(before)


def check_the_report_alone(study):
    before = read(study, "scaling")
    run_study([*study.command[2:], "study.results_dir=again"], report_only=True)
    after = pl.read_csv(study.folder / "again/scaling.csv")
    times = pl.selectors.contains("seconds")
    assert after.drop(times).equals(before.drop(times))
    assert not after["step_seconds"].equals(before["step_seconds"])
    with pytest.raises(InputError, match="ran on other data"):
        run_study([*study.command[2:], "data.seed=1"], report_only=True)


def test_a_cell_that_diverges_fails_the_command_and_its_run(tmp_path):
    done = call(tmp_path, "gridmimic", "study", *ONE_CELL, "trainer.learning_rate=1e30", status=2)
    assert "1 of 1 cells failed" in done.stderr
    assert "Traceback" not in done.stderr
    assert [run.info.status for run in tracked_runs(tmp_path)] == ["FAILED", "FAILED"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("policy=paper", r"write study.policies=\[paper\]"),
        ("study.horizon=[6]", "unknown key study.horizon"),
        ("study.parts=[figures]", "study.parts.0 must be"),
        ("study.n_layers=[2,2]", "study.n_layers must list distinct"),
        ("study.n_neurons=[0]", "n_neurons=0`: policy.n_neurons must"),
        ("study.parts=[final]", "have no cell"),
        ("study.microgrids=[nowhere.yaml]", "cannot read the microgrid file"),
        ("study.n_jobs=0", "study.n_jobs"),
        ("seed=0,1", "seed"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, monkeypatch, override, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run_study([*ONE_CELL, override])
    assert not list(tmp_path.iterdir())


def test_a_report_needs_a_finished_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="holds no finished study"):
        run_study(ONE_CELL, report_only=True)
