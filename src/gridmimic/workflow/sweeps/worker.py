"""A worker takes trials until all have started, then helps to retrain the winner.

It lives for the whole sweep, since importing torch and MLflow takes about as long as a trial.
"""

import importlib
import math
import time

import optuna
import polars as pl

from gridmimic.common.keys import flatten
from gridmimic.learning.fitting import DivergedError
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.sequence import in_draft, run_stages, tracked_run
from gridmimic.workflow.runs.stopwatch import Stopwatch
from gridmimic.workflow.sweeps.fleet.trials import CHECKPOINTS, run_fleet_trial
from gridmimic.workflow.sweeps.processes import explain
from gridmimic.workflow.sweeps.records import TrialRecorder, run_name
from gridmimic.workflow.sweeps.shared_study import SharedStudy
from gridmimic.workflow.sweeps.space import short_names
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.sweeps.winner import retrain
from gridmimic.workflow.tracking.runs import Run
from gridmimic.workflow.tracking.store import open_store

_COST_OF_A_VIOLATION = 1e9  # more than any saving; the pruner's percentiles need it finite


def work(spec: SearchSpec) -> None:
    spec.multirun.restore()
    study = spec.open_study()
    recorder = TrialRecorder(study, open_store(spec.base.settings.tracking), spec.parent_id)
    # Before the first trial starts, so that its time is its own.
    importlib.import_module("gridmimic.learning.training")
    while True:
        recorder.record_lost_trials()
        with study.next_trial() as trial:
            if trial is None:
                break
            start, stopwatch = time.perf_counter(), Stopwatch()
            _attempt(spec, study, trial, stopwatch)
            with stopwatch.timing("tracking"):
                # Outside `_attempt`: a store that is down stops the sweep, not one trial each time.
                run = recorder.record(trial.number)
            if run:
                seconds, tracking = time.perf_counter() - start, stopwatch.seconds["tracking"]
                run.log_metrics({"trial/seconds": seconds, "trial/tracking_seconds": tracking})
                run.flush()
    study.wait_for_trials()
    recorder.record_lost_trials()
    retrain(spec, study)


def _attempt(
    spec: SearchSpec, study: SharedStudy, trial: optuna.Trial, stopwatch: Stopwatch
) -> None:
    try:
        folder = study.trial_folder(trial.number)
        if spec.sites:
            run_fleet_trial(spec, trial, folder, run_name(trial))
        else:
            config = spec.config(trial.params)
            config["evaluation"] |= {"days": "validation", "references": []}
            _run_trial(spec.case(config, folder, run_name(trial)), trial, spec.parent_id, stopwatch)
    except optuna.TrialPruned as error:
        study.stop(trial, "pruned", str(error))
    except DivergedError as error:
        study.stop(trial, "diverged", str(error))
    except Exception as error:
        study.stop(trial, "failed", explain(error))
    else:
        study.complete(trial.number)


class Pruning:
    """Judges by closed-loop cost: losses on labels of different noise cannot be compared."""

    def __init__(self, trial: optuna.Trial, max_steps: int) -> None:
        self._trial, self._max_steps = trial, max_steps
        self._best_cost = math.inf
        # With two objectives nothing is pruned: a small network is meant to cost more.
        self._waiting = list(enumerate(CHECKPOINTS)) if len(trial.study.directions) == 1 else []

    def check(self, step: int, cost: float, violations: float = 0) -> None:
        # The best so far, since the cost jumps from epoch to epoch while the learning rate is high.
        self._best_cost = min(self._best_cost, cost + violations * _COST_OF_A_VIOLATION)
        while self._waiting and self._waiting[0][1] <= step / self._max_steps < 1:
            checkpoint, _ = self._waiting.pop(0)
            self._trial.report(self._best_cost, checkpoint)
            if self._trial.should_prune():
                raise optuna.TrialPruned(f"it lagged behind the others at step {step}")

    def on_epoch(self, _: int, figures: dict[str, float]) -> None:
        violations = figures.get("validation_violations", 0)
        self.check(int(figures["step"]), figures["validation_cost"], violations)


def _run_trial(case: Case, trial: optuna.Trial, parent_id: str, stopwatch: Stopwatch) -> None:
    """Fill the trial's folder and MLflow run, or raise `TrialPruned`."""
    trainer = case.settings.trainer
    # A site's bill is decided by the fine-tuning, so its cloning says little.
    is_judged_late = case.is_backtest and case.settings.policy.finetune
    n_cloning_steps = 0 if case.settings.policy.pretrained else trainer.max_steps
    pruning = Pruning(trial, n_cloning_steps + (trainer.finetune_steps if is_judged_late else 0))
    tags = {"trial": str(trial.number)}
    # The stages time themselves, so what is left of this block is tracking.
    with stopwatch.timing("tracking"), tracked_run(case, parent_id=parent_id, tags=tags) as run:
        _log_short_names(run, trial, case)
        metrics = run_stages(case, run, brief=True, on_epoch=pruning.on_epoch, stopwatch=stopwatch)
        if "cost_gap" in metrics["policy"]:  # a released key
            run.log_metrics({"cost_gap": metrics["policy"]["cost_gap"]})
        if not case.is_backtest:
            _log_scenarios(run, in_draft(case))


def _log_short_names(run: Run, trial: optuna.Trial, case: Case) -> None:
    """The full keys are too long for the UI's columns and axes."""
    logged = dict(flatten(case.settings.config))
    names = short_names(list(trial.params))
    run.log_params({name: trial.params[key] for key, name in names.items() if name not in logged})


def _log_scenarios(run: Run, case: Case) -> None:
    """The policy's scenarios, with two references' costs beside each."""
    table = pl.read_csv(
        case.settings.output_dir / "scenarios.csv", glob=False, infer_schema_length=None
    )
    costs = [
        table.filter(controller=name)["settled_cost"].alias(f"{name}_settled_cost")
        for name in ("expert", "idle")
    ]
    own = table.filter(controller="policy").drop("controller")
    run.log_table(own.with_columns(costs), "scenarios.json")
