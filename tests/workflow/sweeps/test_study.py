"""The search space, the sampler, pruning and lost trials, on a real study but without training."""

import json
from itertools import product
from types import SimpleNamespace

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from gridmimic.common.errors import InputError
from gridmimic.learning.fitting import DivergedError
from gridmimic.workflow.sweeps.options import SamplerSettings, SearchSettings
from gridmimic.workflow.sweeps.records import TrialRecorder
from gridmimic.workflow.sweeps.shared_study import claim, open_study, outcome_of
from gridmimic.workflow.sweeps.space import describe, inner_words, read_space
from gridmimic.workflow.sweeps.winner import retrain
from gridmimic.workflow.sweeps.worker import Pruning
from gridmimic.workflow.tracking.store import TrackingSettings, open_store


@pytest.fixture
def new_study(tmp_path):
    def make(*arguments, n_seeds=0, objectives=("settled_cost",)):
        settings = SearchSettings(
            n_jobs=1,
            n_trials=30,
            storage=f"sqlite:///{tmp_path / 'optuna.db'}",
            study_name=None,
            objectives=objectives,
            sampler=SamplerSettings(seed=0, n_startup_trials=3),
            prune_percentile=50,
            n_seeds=n_seeds,
            params=None,
        )
        study = open_study(settings, read_space({}, arguments)[0], "study")
        claim(study, "digest", tmp_path / "out")
        return study

    return make


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("2,4", CategoricalDistribution([2, 4])),
        ("choice(applied,expert)", CategoricalDistribution(["applied", "expert"])),
        ("null,30", CategoricalDistribution(["null", 30])),
        ("[1,2],[3]", CategoricalDistribution(["[1,2]", "[3]"])),
        ("range(2,9,3)", IntDistribution(2, 8, step=3)),
        ("int(interval(1,8))", IntDistribution(1, 8)),
        ("tag(log,interval(0.001,0.1))", FloatDistribution(0.001, 0.1, log=True)),
    ],
)
def test_hydras_sweeps_become_distributions(text, distribution):
    assert read_space({}, [f"key={text}"]) == ({"key": distribution}, [])


def test_the_command_line_pins_or_replaces_a_presets_range():
    space, fixed = read_space({"a": "1,2", "b": "1,2", "c": "1,2"}, ["a=7", "b=3,4"])
    assert {key: each.choices for key, each in space.items()} == {"b": (3, 4), "c": (1, 2)}
    assert fixed == ["a=7"]


def test_names_are_short_unless_that_is_ambiguous():
    point = {"policy.n_layer": 2, "dataset.seed": 1, "seed": 0, "trainer.learning_rate": 0.012345}
    assert describe(point) == "n_layer=2 dataset.seed=1 seed=0 learning_rate=0.0123"
    assert describe({"trainer.loss._target_": "a.B"}) == "loss=a.B"


def test_every_word_of_a_list_is_probed():
    assert inner_words(read_space({}, ["a=gelu,rleu,tanh", "b=1,2,3"])[0]) == [("a", "rleu")]


def test_a_small_space_is_tried_once_each_across_restarts(new_study):
    for _ in range(10):
        study = new_study("a=int(interval(1,4))", "b=x,y")
        with study.next_trial() as trial:
            if trial is not None:
                study.optuna.tell(trial, trial.params["a"])
    points = sorted((trial.params["a"], trial.params["b"]) for trial in study.trials())
    assert points == list(product([1, 2, 3, 4], "xy"))


def test_the_search_closes_in_on_the_minimum(new_study):
    study = new_study("a=interval(0,1)")
    for _ in range(30):
        with study.next_trial() as trial:
            study.optuna.tell(trial, abs(trial.params["a"] - 0.8))
    # Uniform draws would have a median distance of 0.3.
    assert sorted(trial.value for trial in study.trials()[10:])[10] < 0.12


def train(study, costs):
    """Report one cost for each tenth of a training. Returns the step at which it was pruned."""
    with study.next_trial() as trial:
        pruning = Pruning(trial, max_steps=100)
        for step, cost in zip(range(10, 101, 10), costs, strict=True):
            try:
                pruning.check(step, cost)
            except optuna.TrialPruned as error:
                study.stop(trial, "pruned", str(error))
                return step
        study.optuna.tell(trial, [costs[-1]] * len(study.settings.objectives))
        return None


def test_a_trial_is_pruned_when_its_best_cost_lags_behind_five_finished_ones(new_study):
    study = new_study("a=interval(0,1)")
    for level in (10, 20, 30, 40, 50):  # the median is 30 at step 30, and 25 at step 60
        assert train(study, [level] * 5 + [level - 5] * 5) is None
    assert train(study, [31] * 10) == 30
    assert train(study, [29] * 10) == 60
    assert train(study, [20] + [99] * 9) is None
    assert [outcome_of(trial) for trial in study.trials()[5:]] == ["pruned", "pruned", "complete"]


def test_nothing_is_pruned_with_two_objectives(new_study):
    study = new_study("a=interval(0,1)", objectives=("settled_cost", "n_weights"))
    assert [train(study, [level] * 10) for level in range(7)] == [None] * 7


def test_only_a_trial_without_a_worker_is_lost_and_a_whole_result_is_kept(new_study):
    study = new_study("a=interval(0,1)")
    for finished in (False, True):
        with study.next_trial() as trial:
            folder = study.trial_folder(trial.number)
            folder.mkdir()
            (folder / "metrics.json").write_text(json.dumps({"policy": {"settled_cost": 7.0}}))
            (folder / "run.json").write_text(
                json.dumps({"format_version": 1, "finished": finished})
            )
    with study.next_trial():
        assert new_study("a=interval(0,1)").close_lost_trials() == [0, 1]
    outcomes = [(outcome_of(trial), trial.values) for trial in study.trials()]
    assert outcomes == [("lost", None), ("complete", [7.0]), ("running", None)]


def test_a_winner_that_diverges_on_one_seed_still_gets_the_others(new_study, monkeypatch):
    study, seeds = new_study("a=1,2", n_seeds=2), []
    with study.next_trial() as trial:
        study.optuna.tell(trial, 1.0)

    def diverge(config, **_):
        seeds.append(config["seed"])
        raise DivergedError("the loss is nan")

    monkeypatch.setattr("gridmimic.workflow.runs.sequence.run_case", diverge)
    spec = SimpleNamespace(
        sites={},
        settings=study.settings,
        base=SimpleNamespace(settings=SimpleNamespace(seed=4)),
        parent_id="",
        config=lambda point: {"evaluation": {}},
        case=lambda config, folder, name: config,
    )
    for _ in range(2):  # a resumed sweep does not try them again
        retrain(spec, study)
    assert seeds == [5, 6]


def test_a_study_of_a_later_format_is_refused(new_study):
    study = new_study("a=1,2").optuna
    study.set_user_attr("gridmimic", study.user_attrs["gridmimic"] | {"format_version": 2})
    with pytest.raises(InputError, match="has format 2"):
        new_study("a=1,2")


def finish_trial(study, cost, violations, n_weights=1):
    with study.next_trial() as trial:
        folder = study.trial_folder(trial.number)
        folder.mkdir()
        metrics = {"settled_cost": cost, "violations": violations, "n_weights": n_weights}
        (folder / "metrics.json").write_text(json.dumps({"policy": metrics}))
        (folder / "run.json").write_text(json.dumps({"format_version": 1, "finished": True}))
        study.complete(trial.number)
    return [trial.number for trial in study.front()]


def test_a_trial_that_breaks_limits_ranks_below_every_one_that_keeps_them(new_study):
    study = new_study("a=interval(0,1)", objectives=("settled_cost", "n_weights"))
    assert finish_trial(study, -90.0, violations=5) == [0]
    assert finish_trial(study, -50.0, violations=2) == [1]
    assert finish_trial(study, 70.0, violations=0, n_weights=10) == [2]
    assert finish_trial(study, 60.0, violations=0, n_weights=20) == [3, 2]
    assert finish_trial(study, 65.0, violations=0, n_weights=20) == [3, 2]
    assert {trial.number for trial in study.optuna.best_trials} == {2, 3}  # Optuna agrees


def test_a_cheap_trial_that_breaks_limits_is_pruned(new_study):
    study = new_study("a=interval(0,1)")
    for level in (10, 20, 30, 40, 50):
        train(study, [level] * 10)
    figures = {"step": 30, "validation_cost": -1000.0, "validation_violations": 1}
    with study.next_trial() as trial, pytest.raises(optuna.TrialPruned):
        Pruning(trial, max_steps=100).on_epoch(0, figures)


def test_deleted_runs_stop_no_sweep_and_the_others_are_ranked(new_study, tmp_path):
    study = new_study("a=interval(0,1)")
    store = open_store(TrackingSettings(f"sqlite:///{tmp_path}/mlflow.db"))
    client, experiment = store.client, store.experiment_id
    with store.start_run("sweep") as parent:
        for cost, violations in ((-90.0, 5), (70.0, 0), (60.0, 0), (65.0, 0)):
            finish_trial(study, cost, violations)
        with study.next_trial():
            pass  # and its worker is killed
        for number in "34":
            tags = {"mlflow.parentRunId": parent.id, "trial": number}
            client.delete_run(client.create_run(experiment, tags=tags).info.run_id)
        recorder = TrialRecorder(study, store, parent.id)
        recorder.catch_up()
        recorder.rank()
    assert outcome_of(study.trials()[4]) == "lost"
    runs = client.search_runs([experiment], "tags.trial != ''", order_by=["metrics.rank"])
    assert [(run.data.tags["trial"], run.data.metrics["avg_daily_cost"]) for run in runs] == [
        ("2", 60),
        ("1", 70),
        ("0", -90),
    ]
