"""One trial: train at a point, and measure the closed-loop cost on validation days."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import optuna

from gridmimic.config.composing import Config
from gridmimic.evaluation.comparison import compare
from gridmimic.experiments.case import Case
from gridmimic.experiments.references import evaluate_all, evaluation_scenarios
from gridmimic.experiments.report import log_results
from gridmimic.experiments.sequence import log_demonstrations, log_history, tracked_run
from gridmimic.experiments.stages import demonstrate, train
from gridmimic.files import write_json
from gridmimic.keys import flatten
from gridmimic.policy.storage import load_policy
from gridmimic.sweeps.space import short_names

_CHECKPOINTS = (0.3, 0.6)  # shares of trainer.max_steps at which a trial may be pruned


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - start


class Pruning:
    """Judges by closed-loop cost: losses on labels of different noise cannot be compared."""

    def __init__(self, trial: optuna.Trial, max_steps: int) -> None:
        self._trial, self._max_steps = trial, max_steps
        self._best_cost = math.inf
        # With two objectives nothing is pruned: a small network is meant to cost more.
        self._waiting = list(enumerate(_CHECKPOINTS)) if len(trial.study.directions) == 1 else []

    def check(self, step: int, cost: float) -> None:
        # The best so far, since the cost jumps from epoch to epoch while the learning rate is high.
        self._best_cost = min(self._best_cost, cost)
        while self._waiting and self._waiting[0][1] <= step / self._max_steps < 1:
            checkpoint, _ = self._waiting.pop(0)
            self._trial.report(self._best_cost, checkpoint)
            if self._trial.should_prune():
                raise optuna.TrialPruned(f"it lagged behind the others at step {step}")


def on_validation_days(config: Config) -> Config:
    return config | {"evaluation": config["evaluation"] | {"days": "validation", "references": []}}


def run_trial(case: Case, trial: optuna.Trial, parent_id: str, tracking: Stopwatch) -> None:
    """Fill the trial's folder and MLflow run, or raise `TrialPruned`. A trial draws no plots."""
    folder = case.settings.output_dir
    pruning = Pruning(trial, case.settings.trainer.max_steps)
    logged = dict(flatten(case.settings.config))
    with ExitStack() as stack:
        # The run's end is timed too, whether it comes by success or by an exception.
        ending = stack.enter_context(ExitStack())
        with tracking.running():
            tags = {"trial": str(trial.number)}
            run = stack.enter_context(tracked_run(case, parent_id=parent_id, tags=tags))
            # The full keys are too long for the UI's columns and axes.
            names = short_names(list(trial.params))
            short = {name: trial.params[key] for key, name in names.items()}
            run.log_params({name: v for name, v in short.items() if name not in logged})
        stack.callback(ending.enter_context, tracking.running())

        def on_epoch(_: int, figures: dict[str, float]) -> None:
            with tracking.running():
                log_history(run, [figures])
                pruning.check(int(figures["step"]), figures["validation_cost"])

        demonstrations = demonstrate(case)
        with tracking.running():
            log_demonstrations(run, demonstrations)
        train(case, demonstrations, folder / "policy", on_epoch)

        evaluations = evaluate_all(case, folder / "policy", evaluation_scenarios(case))
        metrics = compare(evaluations)
        metrics["policy"]["n_weights"] = load_policy(folder / "policy").n_weights
        write_json(folder / "metrics.json", metrics)
        scenarios = evaluations["policy"].scenarios.with_columns(
            evaluations[name].scenarios["settled_cost"].alias(f"{name}_settled_cost")
            for name in ("expert", "idle")
        )
        with tracking.running():
            log_results(run, {"policy": metrics["policy"]})
            if "cost_gap" in metrics["policy"]:  # a name that fits a column of the UI
                run.log_metrics({"cost_gap": metrics["policy"]["cost_gap"]})
            run.log_table(scenarios, "scenarios.json")
