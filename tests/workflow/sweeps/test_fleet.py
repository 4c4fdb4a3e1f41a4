"""`gridmimic fleet` on made-up houses, one of them broken, with a worker killed."""

import json
import re
import time
from types import SimpleNamespace

import optuna
import polars as pl
import psutil
import pytest

import gridmimic
from command_line import call, finish, mlflow_client, start, tracked_runs
from gridmimic import cli
from gridmimic.evaluation.fleet_report import SiteResult, fleet_sections, mean_scores
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.site_folders import find_sites, overrides_of
from made_up_sites import HOUSE_FILE, house_table, write_house

FLEET = ("gridmimic", "fleet", "sites", "trainer=none", "evaluation.references=[]")
ODD = "=1+1 *$b$* ${x}"


def house(seed, scale=1):
    return house_table(n_days=40, seed=seed).with_columns(pl.col("load_kw") * scale)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    write_house(folder / "sites/north/a", house(1, scale=2))
    write_house(folder / "sites" / ODD, house(2))
    write_house(folder / "sites/broken", house(3), "forecast: {knid: naive}")
    process = start(folder, *FLEET, "hydra.sweeper.n_jobs=1")
    while not list(folder.glob("outputs/*/sites/**/.run.partial")):
        assert process.poll() is None
        time.sleep(0.02)
    workers = psutil.Process(process.pid).children(recursive=True)
    max(workers, key=lambda each: each.memory_info().rss).kill()
    done = finish(process, status=2)
    (out,) = folder.glob("outputs/*")
    return SimpleNamespace(folder=folder, out=out, done=done)


@pytest.mark.slow
def test_a_failure_and_a_kill_stop_no_other_site_and_the_table_has_the_runs_scores(fleet):
    assert "a worker was killed" in fleet.done.stderr
    assert "1 of 3 runs failed; broken: unknown key forecast.knid" in fleet.done.stderr
    table = pl.read_csv(fleet.out / "fleet.csv").filter(controller="policy")
    assert table["site"].to_list() == [f"'{ODD}", "broken", "north/a"]
    runs = [gridmimic.load_run(fleet.out / "sites" / name).metrics for name in (ODD, "north/a")]
    scores = [
        (own["no_battery"]["bill"] - own["policy"]["bill"])
        / (own["no_battery"]["bill"] - own["bound"]["bill"])
        for own in runs
    ]
    assert table["score"].drop_nulls().to_list() == pytest.approx(scores, rel=1e-5)
    assert f"Mean score of 2 of 3 sites on test days: {sum(scores) / 2:.2f}" in fleet.done.stdout
    assert (fleet.out / "fleet.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_same_command_runs_what_changed_and_the_view_lists_each_site_once(fleet):
    write_house(fleet.folder / "sites/broken", house(3))
    write_house(fleet.folder / "sites" / ODD, house(4))
    told = call(fleet.folder, *FLEET).stderr
    outcomes = dict(re.findall(r"^(.*): (\w+) \(\d+ s\)$", told, re.M))
    assert outcomes == {"north/a": "unchanged", "broken": "finished", ODD: "finished"}

    client = mlflow_client(fleet.folder)
    (parent,) = (run for run in tracked_runs(fleet.folder) if "fleet" in run.data.tags)
    experiment = client.get_experiment_by_name("gridmimic")
    view = json.loads(json.loads(experiment.tags["mlflow.sharedViewState.latest-fleet"])["state"])
    listed = client.search_runs([experiment.experiment_id], view["searchFilter"])
    assert sorted(run.info.run_name for run in listed) == sorted(outcomes)
    assert all(run.data.tags["site"] == run.info.run_name for run in listed)
    mean = sum(run.data.metrics["score"] for run in listed) / 3
    assert parent.data.metrics["score"] == pytest.approx(mean, abs=1e-3)
    assert parent.info.status == "FINISHED"


@pytest.mark.slow
def test_a_sweep_takes_the_highest_mean_validation_score(fleet):
    rates = "trainer.finetune_learning_rate=0.0001,0.5"  # the second wrecks the network
    options = ["hydra.sweeper.params=null", "hydra.sweeper.n_jobs=1", "hydra.sweeper.study_name=s"]
    brief = ["trainer.finetune_steps=2", "evaluation.references=[]", "--leave-out", "broken"]
    done = call(fleet.folder, *FLEET[:3], "sweep=fleet", rates, *options, *brief, "output_dir=s")
    study = optuna.load_study(study_name="s", storage=f"sqlite:///{fleet.folder}/optuna.db")
    best = study.best_trial
    assert best.params == {"trainer.finetune_learning_rate": 0.0001}
    assert f"Trial {best.number} won, with a mean score of {best.value:.3f}" in done.stdout
    scores = json.loads((fleet.folder / f"s/trial-{best.number:03d}/scores.json").read_text())
    assert best.value == pytest.approx(sum(scores.values()) / 2)
    assert "Mean score of 2 sites on test days" in done.stdout


@pytest.mark.slow
def test_a_grid_ranks_different_sites_by_score(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_house(tmp_path / "cheap", house(1, scale=0.3))
    write_house(tmp_path / "dear", house(1, scale=2))
    own = ["experiment=site", "trainer=none", "evaluation.references=[bound]", "n_workers=1"]
    cli.main(["run", "-m", "microgrid=cheap/site.yaml,dear/site.yaml", *own])
    assert "their scores rank them" in capsys.readouterr().out
    runs = [run for run in tracked_runs(tmp_path) if "rank" in run.data.metrics]
    cheap, dear = (run.data.metrics for run in runs)
    assert "cheap/site.yaml" in runs[0].info.run_name
    assert cheap["avg_daily_cost"] < dear["avg_daily_cost"]
    assert cheap["score"] < dear["score"]
    assert (cheap["rank"], dear["rank"]) == (2, 1)


def test_a_site_file_names_its_data_from_its_own_folder_and_an_override_wins(tmp_path):
    text = "data: {path: [a.csv, ../b.csv], step: 1h}\nforecast: {present: true}\n"
    (tmp_path / "shop.yaml").write_text(HOUSE_FILE + text)
    (tmp_path / "shared.yaml").write_text(HOUSE_FILE)
    assert find_sites(tmp_path) == {"shop": tmp_path / "shop.yaml"}
    own = overrides_of(tmp_path / "shop.yaml")
    config = compose(own)
    assert config["data"]["path"] == [str(tmp_path / "a.csv"), str(tmp_path.parent / "b.csv")]
    assert (config["data"]["step"], config["forecast"]["present"]) == ("1h", True)
    assert compose([*own, "data.path=c.csv"])["data"]["path"] == "c.csv"
    assert compose([*own, "data=synthetic"])["data"] == compose([])["data"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "there is no folder nowhere"),
        (["sites", "data.path=x.csv"], "data.path cannot be set here"),
        (["sites", "trainer.batch_size=0"], "trainer.batch_size must be"),
        (["sites", "--leave-out", "b*"], "--leave-out 'b*' matches no site"),
        (["sites", "sweep=site"], "`gridmimic fleet FOLDER sweep=fleet`"),
    ],
)
def test_a_mistake_in_the_command_is_refused_at_once(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    write_house(tmp_path / "sites/a", house(0))
    with pytest.raises(SystemExit):
        cli.main(["fleet", *arguments])
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sites"]


def test_variants_are_compared_on_the_sites_that_all_of_them_scored():
    def result(site, variant, score):
        names = {"policy": score, "rules": 0.5, "self_consumption": 0.1}
        rows = {name: {"bound_share": share} for name, share in names.items()}
        return SiteResult(site, variant, rows if score else {})

    results = [result("a", "x=1", 0.9), result("b", "x=1", 0.4), result("c", "x=1", 1.0)]
    results += [result("a", "x=2", 0.8), result("b", "x=2", 0.6), result("c", "x=2", None)]
    assert {v: own["policy"] for v, own in mean_scores(results).items()} == {
        "x=1": 0.65,
        "x=2": 0.7,
    }
    verdict = fleet_sections(results, "test", str)[0]
    assert "2 of 3 sites on test days: 0.70 with x=2, the best variant, against 0.50" in verdict
