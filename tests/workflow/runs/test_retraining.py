"""Retraining from a deployed policy, and what a report says of its days and its data."""

import json
import shutil
from datetime import date

import numpy as np
import polars as pl
import pytest

import gridmimic
from command_line import mlflow_client
from made_up_sites import house_table, write_house

pytestmark = pytest.mark.slow

# Steps this long wreck the network, and it is deployed all the same.
WRECKED = ["trainer.finetune_learning_rate=0.5", "evaluation.deploy=trained"]
FIRST, LATER = "dataset.split.test_from=2025-10-01", "dataset.split.test_from=2025-10-15"


@pytest.fixture(scope="module", autouse=True)
def house(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retraining")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield write_house(folder / "house")


@pytest.fixture(scope="module")
def poor(house):
    return gridmimic.run([*house, *WRECKED, FIRST, "retrain.model=house", "output_dir=poor"])


def verdict_of(result):
    return json.loads((result.folder / "retraining.json").read_text())


def test_the_alias_moves_to_a_better_policy_and_to_no_other(house, poor):
    client = mlflow_client(poor.folder.parent)

    def champion():
        return int(client.get_model_version_by_alias("house", "champion").version)

    assert (champion(), verdict_of(poor)["outcome"]) == (1, "first")
    better = gridmimic.run([*house, LATER, "retrain.model=house"])
    assert champion() == 2
    assert better.report.startswith("**The new policy is better than version 1 of house. On the 21")
    figures = verdict_of(better)["figures"]
    assert figures["bill"] == better.metrics["policy"]["bill"]
    alone = gridmimic.evaluate(poor, [LATER])
    assert figures["deployed_bill"] == pytest.approx(alone.metrics["policy"]["bill"])

    worse = gridmimic.run([*house, *WRECKED, FIRST, "retrain.model=house"])
    assert champion() == 2
    assert "On the 21 days from 2025-10-15" in worse.report  # version 2 knows the days before
    assert "the alias `champion` stays on version 2" in worse.report
    assert "is not better" in client.get_model_version("house", "3").description


def test_training_goes_on_from_the_deployed_weights(house, poor):
    gentle = ["trainer.finetune_learning_rate=1e-9", "evaluation.deploy=trained"]
    result = gridmimic.run([*house, *gentle, LATER, f"retrain.policy={poor.folder}"])
    for new, old in zip(result.policy.network.weights, poor.policy.network.weights, strict=True):
        np.testing.assert_allclose(new, old, atol=1e-6)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["dataset.split.test_until=2025-10-05"], "until 2025-09-30, and 4 test days follow"),
        (["microgrid.battery.max_kwh=12"], "cannot run on this site: microgrid.battery.max_kwh"),
        (["output_dir=poor"], "which a worse one would replace"),
        (["retrain.model=house"], "leave out retrain.policy or retrain.model"),
        (["retrain.model=a b"], "retrain.model must be"),
        (["retrain.alias=latest"], "retrain.alias must be"),
    ],
)
def test_what_cannot_be_compared_is_refused(house, poor, overrides, message):
    with pytest.raises(gridmimic.InputError, match=message):
        gridmimic.run([*house, "retrain.policy=poor", *overrides])


def test_a_policy_that_does_not_know_its_days_needs_them_given(house, poor, tmp_path):
    folder = shutil.copytree(poor.folder / "policy", tmp_path / "policy")
    values = json.loads((folder / "site.json").read_text())
    del values["facts"]["last_day"]
    (folder / "site.json").write_text(json.dumps(values))
    with pytest.raises(gridmimic.InputError, match=r"set retrain\.trained_until"):
        gridmimic.run([*house, f"retrain.policy={folder}"])
    with pytest.raises(gridmimic.InputError, match="until 2025-11-01, and 3 test days"):
        gridmimic.run([*house, f"retrain.policy={folder}", "retrain.trained_until=2025-11-01"])


def test_an_evaluation_says_which_days_it_compared(poor, tmp_path):
    later = gridmimic.evaluate(poor, [LATER]).report
    assert "The validation days are not those of its training" in later
    assert "on validation days (7, from 2025-09-17 to 2025-09-23)" in later
    earlier = ["dataset.split.test_from=2025-09-21"]
    assert "which has 10 of these days" in gridmimic.evaluate(poor, earlier).report
    _, site, *_ = write_house(tmp_path, house_table(seed=1))
    other = gridmimic.evaluate(poor, [site, *earlier]).report
    assert "of other data, and on none of these days" in other
    assert "which has" not in other


def test_a_spike_a_poor_forecast_and_a_part_month_are_said(tmp_path):
    table = house_table().with_columns(load_forecast_kw=pl.col("load_kw").shuffle(0) * 2)
    table[600, "pv_kw"] = -12.0
    overrides = ["forecast.kind=supplied", "tariff.peak.price_per_kw=5", "trainer.finetune_steps=0"]
    dates = f"dataset: {{split: {{test_from: {date(2025, 11, 1)}}}}}"
    result = gridmimic.run([*write_house(tmp_path, table, dates), *overrides])
    spike, forecast = result.report.split("\n\n")[:2]
    assert "pv_kw has 1 lone spike, up to -12" in spike
    assert forecast.startswith("**The supplied forecast of load is worse than `naive`")
    assert "leaks the future" in result.report
    assert "| 2025-11 (part) |    4 |" in result.report
