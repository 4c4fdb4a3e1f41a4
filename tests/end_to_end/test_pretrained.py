"""A made-up house from its first week on: the pretrained policy, the band, and what is deployed."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
import yaml

import gridmimic
from gridmimic import cli
from gridmimic.control.pretrained.weights import (
    SHIPPED,
    Pretrained,
    load_pretrained,
    save_pretrained,
)
from gridmimic.data.importing.output import write_profile
from gridmimic.evaluation.references import SIMPLE
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.references import cache_references
from live_site import as_answer, closed_loop
from made_up_sites import house_table

SITE = """
inverter: band
battery: {min_kwh: 0, max_kwh: 10, max_power_kw: 4, charge_efficiency: 0.95,
  discharge_efficiency: 0.95, self_discharge_kw: 0, wear_cost: 0.01}
grid: {max_power_kw: 15, max_export_kw: 5}
tariff: {kind: spot, published_at_hour: 13, sell_discount: 0.7, peak: {price_per_kw: 6}}
"""
RUN = ["experiment=site", "microgrid=house/site.yaml", "data=file", "n_workers=1"]
RUN += ["data.path=house/profile.parquet", f"dataset.split.test_from={date(2025, 10, 24)}"]
SHORT = ["trainer.finetune_steps=4", "evaluation.references=[]"]


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pretrained")
    (folder / "house").mkdir()
    (folder / "house/site.yaml").write_text(SITE)
    (folder / "house/case.json").write_text('{"test_from": "2025-09-20"}')
    write_profile(house_table(), folder / "house/profile.parquet")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


@pytest.fixture(scope="module")
def tuned():
    return gridmimic.run([*RUN, "trainer.finetune_steps=4"])


def selection_of(result):
    return json.loads((result.folder / "candidates/selection.json").read_text())


def share(result, name):
    return result.metrics[name]["bound_share"]


def test_a_week_of_history_is_enough_to_beat_the_rules_with_no_training():
    dates = ["dataset.split.test_from=2025-08-27", "dataset.split.test_until=2025-11-01"]
    result = gridmimic.run([*RUN[:-1], *dates, "trainer=none"])
    shipped = load_pretrained("auto").network.packed().numbers
    assert np.array_equal(result.policy.network.packed().numbers, shipped)
    assert share(result, "policy") > max(share(result, "rules"), share(result, "expert"), 0.6)
    assert share(result, "stochastic_expert") > share(result, "expert")
    assert not (result.folder / "history.csv").exists()
    assert list(selection_of(result)["rows"]) == ["pretrained", "self_consumption", "rules"]


def test_the_report_names_the_choice_and_shows_the_policy_without_its_network(tuned):
    chosen = selection_of(tuned)["chosen"]
    assert f"The run deploys `{chosen}`" in tuned.report
    assert {"no_network", "pretrained", "fine_tuned"} - tuned.metrics.keys() == {chosen}
    deployed, candidate = (
        tuned.folder / each / "weights.npz" for each in ("policy", f"candidates/{chosen}")
    )
    assert deployed.read_bytes() == candidate.read_bytes()
    assert tuned.metrics["no_network"]["bill"] != tuned.metrics["policy"]["bill"]


@pytest.mark.parametrize("name", ["policy", "rules", "expert", "stochastic_expert"])
def test_every_controller_uses_the_band(tuned, name):
    steps = tuned.trajectories.filter(controller=name)
    aim_kw = pl.col("load_kw") - pl.col("renewable_kw") + pl.col("battery_setpoint_kw")
    missed_kw = steps.select(
        pl.col("grid_kw") - aim_kw.clip("grid_min_kw", "grid_max_kw")
    ).to_series()
    assert (missed_kw.abs() < 1e-9).mean() > 0.6  # otherwise the battery was at a limit
    assert (steps["grid_max_kw"] > steps["grid_min_kw"]).mean() > 0.3


@pytest.mark.parametrize("name", ["pretrained", "fine_tuned", "rules", "self_consumption"])
def test_each_candidate_runs_live_as_in_the_backtest(tuned, name):
    folder, case = tuned.folder / "candidates" / name, load_case(read_settings(compose(RUN)))
    history, readings, _, actions = closed_loop(folder, case.outlook)
    controller = gridmimic.LiveController(folder)
    answers = list(map(controller.step, [*history, *readings]))[len(history) :]
    for answer, action in zip(answers, actions, strict=True):
        answer.pop("warning", None)
        expected = as_answer(action)
        assert answer.pop("generator_kw") == expected.pop("generator_kw")
        assert answer == pytest.approx(expected, abs=1e-3)
    if name in tuned.metrics:
        again = gridmimic.evaluate(gridmimic.load_policy(folder), [*RUN, *SHORT])
        assert again.metrics["policy"]["bill"] == pytest.approx(tuned.metrics[name]["bill"])


def test_a_network_that_loses_is_not_deployed_unless_asked_for(folder):
    network = load_pretrained("auto").network.silenced()
    network.output_mean[:] = 9  # always buy, up to any peak
    save_pretrained(Pretrained(network, []), folder / "bad.npz")
    overrides = [*RUN, "trainer=none", "policy.pretrained=bad.npz", "evaluation.references=[]"]
    result = gridmimic.run(overrides)
    assert result.report.startswith("**No network beat a simple reference. The run deploys `rules`")
    assert "tuned on the other half" in result.report
    assert result.metrics["policy"]["bill"] == pytest.approx(result.metrics["rules"]["bill"])
    assert result.metrics["pretrained"]["bill"] > result.metrics["policy"]["bill"]
    kept = gridmimic.run([*overrides, "evaluation.deploy=trained"])
    assert kept.metrics["policy"]["bill"] == result.metrics["pretrained"]["bill"]
    (folder / "bad.npz").unlink()  # the run's folder stands alone
    assert gridmimic.evaluate(kept).metrics["policy"]["bill"] == kept.metrics["policy"]["bill"]


def test_from_scratch_it_clones_the_stochastic_expert():
    few = ["dataset.n_train=3", "dataset.n_validation=1", "trainer.max_steps=400"]
    result = gridmimic.run([*RUN, *SHORT, *few, "policy.n_neurons=16", "evaluation.deploy=trained"])
    assert result.policy.network.widths[1:] == [16, 16, 6]
    assert {"advice", "meter", "expert_band"} <= set(result.demonstrations().columns)
    losses = pl.read_csv(result.folder / "history.csv")["train_loss"].drop_nulls()
    assert losses[-1] < 0.5 * losses[0]


def test_one_command_pretrains_on_days_before_the_test_and_a_run_starts_from_it(folder, capsys):
    small = ["pretraining.n_taught_sites=4", "pretraining.n_validation_sites=2", "n_workers=1"]
    small += ["pretraining.sites_per_batch=2", "trainer.max_steps=20", "trainer.finetune_steps=2"]
    cli.main(["pretrain", ".", "--out", "mine.npz", *small, "policy.n_neurons=8"])
    assert "from 1 sites" in capsys.readouterr().out
    table = house_table()
    is_test = pl.col("time").dt.date() >= date(2025, 9, 20)
    (folder / "other").mkdir()
    for name in ("site.yaml", "case.json"):
        (folder / "other" / name).write_bytes((folder / "house" / name).read_bytes())
    later = table.with_columns(
        pl.col("load_kw", "price_per_kwh") * pl.when(is_test).then(7).otherwise(1)
    )
    write_profile(later, folder / "other/profile.parquet")
    cli.main(
        ["pretrain", ".", "--leave-out", "h*", "--out", "other.npz", *small, "policy.n_neurons=8"]
    )
    mine, other = load_pretrained("mine.npz"), load_pretrained("other.npz")
    assert (mine.sites, other.sites) == (["house"], ["other"])
    assert np.array_equal(mine.network.packed().numbers, other.network.packed().numbers)
    result = gridmimic.run([*RUN, *SHORT, "policy.pretrained=mine.npz"])
    assert gridmimic.load_policy(result.folder / "candidates/fine_tuned").network.widths[1] == 8


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["trainer=none", "microgrid=island"], "trainer=none needs.*on a site with generators"),
        (["trainer=none", "policy.n_layer=1"], "trainer=none needs.*policy.n_layer=1"),
        (["trainer=none", "policy.pretrained=null"], "trainer=none needs.*pretrained=null"),
        (
            [f"policy.pretrained={SHIPPED}", "policy.n_neurons=9"],
            "null or auto with policy.n_neurons=9",
        ),
        (["policy.pretrained=none.npz"], "cannot read none.npz"),
        (["microgrid=island", "policy.demonstrations.teacher=stochastic"], "teaches no generators"),
        (["microgrid.inverter=range"], "inverter must be"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(overrides, words):
    with pytest.raises(gridmimic.InputError, match=words):
        read_settings(compose(["experiment=site", "microgrid=house/site.yaml", *overrides]))


@pytest.mark.parametrize(
    ("overrides", "pretrained", "teacher"),
    [
        ([], None, "hindsight"),
        (["trainer=none"], "auto", "none"),
        (["policy.demonstrations.teacher=none"], "auto", "none"),
        ([f"policy.pretrained={SHIPPED}"], str(SHIPPED), "none"),
    ],
)
def test_a_fee_in_steps_trains_from_scratch_unless_told_otherwise(
    folder, overrides, pretrained, teacher
):
    stepped = SITE.replace("price_per_kw: 6", "tiers: [[2, 8], [5, 15], [10, 25]]")
    (folder / "stepped.yaml").write_text(stepped)
    config = compose(["experiment=site", "microgrid=stepped.yaml", *overrides])
    policy = read_settings(config).policy
    assert (policy.pretrained, policy.demonstrations.teacher) == (pretrained, teacher)


def test_the_references_that_a_worker_makes_ahead_are_those_that_a_run_uses(folder, tuned):
    made = set(folder.glob("data/cache/evaluations/*/*"))
    case = load_case(read_settings(compose([*RUN, *SHORT, "cache_dir=ahead"])))
    cache_references(case)
    ahead = {path.name for path in folder.glob("ahead/evaluations/*/[!.]*")}
    assert {name.partition("-")[0] for name in ahead} == {"tuning", *SIMPLE}
    assert ahead <= {path.name for path in made}


def test_the_stored_configuration_leaves_the_start_open(tuned):
    config = yaml.safe_load((tuned.folder / "config.yaml").read_text())
    assert read_settings(config).policy.pretrained == "auto"
    config["policy"]["n_layer"] = 1
    assert read_settings(config).policy.demonstrations.teacher == "stochastic"
