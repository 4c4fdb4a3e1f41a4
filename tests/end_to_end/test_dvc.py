"""The DVC pipeline in a copy of the project, cut down to one policy and a few days."""

import json
import re
import shutil
import socket
from datetime import datetime, timedelta

import pytest
import yaml

import gridmimic
from command_line import CHECKOUT, call, documented, tracked_runs
from gridmimic.data.importing.output import write_profile
from gridmimic.data.synthetic import synthetic_profile
from made_up_sites import house_table, write_house

PIPELINE = """
defaults:
  - config
  - policy@policies.baseline: baseline
  - optional pipeline: ${trainer}
  - _self_
  - override policy: null
  - override data: raw
policy: {}
freshly_composed: true
n_workers: 1
dataset: {n_train: 2, n_validation: 1}
trainer: {max_steps: 40, steps_per_epoch: 20}
evaluation: {n_scenarios: 2, references: []}
"""
METRICS = "data/runs/baseline/metrics.json"


def dvc(folder, *arguments):
    return call(folder, "dvc", *arguments, DVC_SITE_CACHE_DIR=str(folder.parent / "site")).stdout


def stages_run(folder, *arguments):
    return re.findall(r"^Running stage '(\w+)", dvc(folder, *arguments), re.M)


def as_documented(subcommand):
    return documented("pipeline.md", f"dvc {subcommand}")[0][1:]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def git(folder, *arguments):
    return call(folder, "git", *arguments).stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dvc") / "project"
    for name in ("conf", "src"):
        shutil.copytree(CHECKOUT / name, folder / name, ignore=shutil.ignore_patterns("__pyc*"))
    for name in (
        ".dvc/config",
        ".dvc/.gitignore",
        ".dvc/plugins/hydra_plugins/gridmimic_site_files.py",
        ".dvcignore",
        ".gitignore",
        "data/raw/README.md",
        "data/sites/README.md",
    ):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, folder / name)
    text = (CHECKOUT / "dvc.yaml").read_text().replace(", paper: {}, farsighted: {}", "")
    (folder / "dvc.yaml").write_text(re.sub(r".*data/runs/(paper|farsighted).*\n", "", text))
    (folder / "conf" / "pipeline.yaml").write_text(PIPELINE)
    git(folder, "init")
    for setting in (("user.name", "test"), ("user.email", "test@localhost")):
        git(folder, "config", *setting)
    git(folder, "add", ".")

    assert stages_run(folder, "repro") == [
        "configure",
        "profile",
        "demonstrate",
        "train",
        "evaluate",
        "fleet",
    ]
    assert git(folder, "ls-files", "-o", "--exclude-standard").split() == [
        "dvc.lock",
        "params.yaml",
    ]
    dvc(folder, *as_documented("remote add")[:-1], folder.parent / "remote")
    git(folder, "add", ".")
    git(folder, "commit", "--no-gpg-sign", "--message", "Run the pipeline")
    dvc(folder, *as_documented("push"))
    return folder


@pytest.fixture
def project(built, tmp_path):
    return shutil.copytree(built, tmp_path / "project")


def test_a_second_repro_does_nothing_and_the_first_left_a_table_and_a_tracked_run(built):
    assert stages_run(built, "repro") == []
    assert git(built, "status", "--porcelain") == ""
    cost = json.loads((built / METRICS).read_text())["policy"]["settled_cost"]
    table = call(built, "python", "-m", "gridmimic.workflow.commands.dvc_stages", "report").stdout
    assert re.search(rf"synthetic data.*\| baseline [^\n]* {cost:.1f} .*gridmimic ui", table, re.S)
    (run,) = tracked_runs(built)
    assert run.data.metrics["policy/settled_cost"] == cost
    assert re.fullmatch("[0-9a-f]{16}", run.data.tags["dataset_digest"])


def test_an_experiment_on_the_learning_rate_only_trains_and_evaluates(project):
    ran = stages_run(project, *as_documented("exp run"))
    assert ran == ["configure", "train", "evaluate"]
    change = json.loads(dvc(project, *as_documented("metrics diff"), "--json"))[METRICS]
    assert change["policy.settled_cost"]["diff"] != 0
    assert "expert.settled_cost" not in change
    dvc(project, *as_documented("plots show"))
    page = (project / "dvc_plots" / "index.html").read_text()
    assert "validation_cost" in page
    assert "dispatch.png" in page


@pytest.mark.parametrize(
    ("file", "old", "new", "outdated"),
    [
        ("trainer/default.yaml", "learning_rate: 0.0", "learning_rate: 0.00", {"train"}),
        ("microgrid/default.yaml", "min_kwh: 120", "min_kwh: 400", {"demonstrate", "train"}),
    ],
)
def test_an_edit_in_conf_outdates_the_stages_that_it_affects(project, file, old, new, outdated):
    edit(project / "conf" / file, old, new)
    assert stages_run(project, "repro", "configure") == ["configure"]
    status = json.loads(dvc(project, "status", "--json"))
    assert {stage.partition("@")[0] for stage in status} - {"evaluate", "fleet"} == outdated


def test_a_site_in_the_fleets_folder_is_run_with_the_pipelines_overrides(project):
    write_house(project / "data/sites/house", house_table(n_days=20))
    edit(project / "conf/pipeline.yaml", "policy: {}", "policy: {}\nfleet: {trainer: none}")
    assert "Mean score of 1 site " in dvc(project, *documented("fleets.md", "dvc")[0][1:])
    assert not (project / "data/fleet/sites/house/history.csv").exists()  # nothing was trained


def test_a_pulled_dataset_is_not_rebuilt_and_a_rebuilt_one_is_the_same(built, tmp_path):
    git(tmp_path, "clone", built, "clone")
    clone = tmp_path / "clone"
    dvc(clone, *as_documented("pull"))
    assert stages_run(clone, "repro") == []
    assert not (clone / "data" / "cache").exists()
    assert stages_run(clone, "repro", "--force", "--single-item", "demonstrate") == ["demonstrate"]
    assert list(clone.glob("data/cache/demonstrations/*/*/shard-*.parquet"))
    assert git(clone, "status", "--porcelain") == ""  # dvc.lock has the same hashes


def test_any_stage_reports_an_unreachable_store_before_its_work(project):
    shutil.rmtree(project / "data" / "policies")
    with socket.socket() as silent:  # bound, so that no other program answers there
        silent.bind(("127.0.0.1", 0))
        uri = f"postgresql://127.0.0.1:{silent.getsockname()[1]}/mlflow"
        stage = ("python", "-m", "gridmimic.workflow.commands.dvc_stages", "train", "baseline")
        (line,) = call(project, *stage, status=2, MLFLOW_TRACKING_URI=uri).stderr.splitlines()
    assert f"cannot use the MLflow store {uri}" in line
    assert not (project / "data" / "policies").exists()


@pytest.mark.parametrize("command", [["repro"], ["exp", "run"]])
def test_a_password_in_conf_stays_out_of_params_yaml(project, command):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        uri = f"postgresql://me:s3cret@127.0.0.1:{silent.getsockname()[1]}/mlflow"
        edit(project / "conf/config.yaml", "sqlite:///mlflow.db", uri)
        site = str(project.parent / "site")
        arguments = ("dvc", *command, "configure")
        done = call(project, *arguments, DVC_SITE_CACHE_DIR=site, MLFLOW_TRACKING_URI="sqlite:///a")
    stored = (project / "params.yaml").read_text() + (project / "dvc.lock").read_text()
    assert "me:***@127.0.0.1" in stored
    assert "s3cret" not in stored + done.stdout + done.stderr
    assert ("keeps its parameters in git" in done.stderr) == ("exp" in command)


def test_downloads_in_data_raw_replace_the_synthetic_year(project):
    ends = [datetime(2024, 3, 1) + timedelta(minutes=30 * n) for n in range(1, 7 * 48 + 1)]
    rows = [f"VIC1,{end:%Y/%m/%d %T},{4000 + n},{n % 90},TRADE" for n, end in enumerate(ends)]
    header = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    download = project / "data" / "raw" / "PRICE_AND_DEMAND_202403_VIC1.csv"
    download.write_text("\n".join([header, *rows]))
    assert stages_run(project, "repro", "demonstrate") == ["configure", "profile", "demonstrate"]
    assert yaml.safe_load((project / "params.yaml").read_text())["data"]["kind"] == "file"
    manifest = json.loads(
        (project / "data/demonstrations/baseline/train/manifest.json").read_text()
    )
    assert manifest["summary"]["rows"] == 2 * 48


def test_a_link_to_a_folder_is_refused_and_the_links_to_files_that_it_advises_are_followed(project):
    meter, link = project.parent / "meter", project / "data/raw/meter"
    meter.mkdir()
    write_profile(synthetic_profile(0, 5, 60).table, meter / "a.csv")
    link.symlink_to(meter)
    for stage in ("configure", "report"):
        command = ("python", "-m", "gridmimic.workflow.commands.dvc_stages", stage)
        assert "data/raw/meter is a link to a folder" in call(project, *command, status=2).stderr
    link.unlink()
    link.mkdir()
    (link / "a.csv").symlink_to(meter / "a.csv")
    assert stages_run(project, "repro", "profile") == ["configure", "profile"]
    write_profile(synthetic_profile(0, 6, 60).table, meter / "a.csv")
    assert "profile" in json.loads(dvc(project, "status", "--json"))


def test_a_site_file_and_its_profile_give_a_bill(project):
    shutil.copy(project / "conf/microgrid/commercial.yaml", project / "conf/microgrid/farm.yaml")
    edit(
        project / "conf/microgrid/farm.yaml",
        "tariff:\n",
        "tariff:\n  sell_discount: 0.2\n  buy_fee: 3\n",
    )
    table = synthetic_profile(0, 12, 60).table.drop("price_per_kwh")
    write_profile(table, project / "data/raw/meter.csv")
    command = documented("pipeline.md", "dvc exp run evaluate@site")[0][1:]
    quick = ("trainer.finetune_steps=2", "tariff.buy_fee=1")
    ran = stages_run(project, *command, *(word for each in quick for word in ("-S", each)))
    assert ran == ["configure", "profile", "demonstrate", "train", "evaluate"]
    assert yaml.safe_load((project / "params.yaml").read_text())["tariff"]["sell_discount"] == 0.2
    result = gridmimic.load_run(project / "data/runs/site")
    steps = result.trajectories.filter(controller="policy")
    assert steps["load_kw"].to_list() == pytest.approx(table["load_kw"].tail(3 * 24).to_list())
    assert set(steps["buy_price"].round(2)) == {1.12, 1.22}
    assert result.metrics["policy"]["bill_peak"] == pytest.approx(12 * steps["grid_kw"].max())
    assert (project / "data/policies/site/policy/site.json").is_file()
    printed = call(
        project, "python", "-m", "gridmimic.workflow.commands.dvc_stages", "report"
    ).stdout
    assert re.search(rf"\| site +\| +{result.metrics['policy']['bill']:,.0f} ", printed)
