"""One trial: train at a point, and measure the closed-loop cost on validation days."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import optuna
import polars as pl

from gridmimic.evaluation.comparison import compare
from gridmimic.evaluation.evaluation import evaluate
from gridmimic.experiments.case import Case
from gridmimic.experiments.config import Config
from gridmimic.experiments.evaluating import evaluate_all, evaluation_scenarios
from gridmimic.experiments.mlflow_model import log_policy_model
from gridmimic.experiments.reporting import log_results
from gridmimic.experiments.run import log_demonstrations, log_history, tracked_run
from gridmimic.experiments.run_folder import write_json
from gridmimic.experiments.stages import demonstrate, train
from gridmimic.experiments.tracking import Run
from gridmimic.policy.policy import Policy
from gridmimic.policy.storage import load_policy

_CHECKPOINTS = (0.3, 0.6)  # shares of the training at which a trial may be pruned
_CHECKPOINT_SCENARIOS = 12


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


def on_validation_days(config: Config) -> Config:
    return config | {"evaluation": config["evaluation"] | {"days": "validation", "references": []}}


def run_trial(
    case: Case, trial: optuna.Trial, parent_id: str, tags: dict[str, str], tracking: Stopwatch
) -> None:
    """Fill the trial's folder and MLflow run, or raise `TrialPruned`. A trial draws no plots."""
    folder = case.settings.output_dir
    with ExitStack() as stack:
        with tracking.running():
            run = stack.enter_context(tracked_run(case, parent_id=parent_id, tags=tags))

        def log_epoch(_: int, figures: dict[str, float]) -> None:
            with tracking.running():
                log_history(run, [figures])

        demonstrations = demonstrate(case)
        with tracking.running():
            log_demonstrations(run, demonstrations)
        train(case, demonstrations, folder / "policy", log_epoch, _pruning(case, trial, run, tracking))

        evaluations = evaluate_all(case, folder / "policy", evaluation_scenarios(case))
        metrics = compare(evaluations)
        metrics["policy"]["n_weights"] = load_policy(folder / "policy").n_weights
        write_json(folder / "metrics.json", metrics)
        costs = [
            evaluations[name].scenarios["settled_cost"].alias(f"{name}_settled_cost")
            for name in ("expert", "idle")
        ]
        with tracking.running():
            log_results(run, {"policy": metrics["policy"]})
            scenarios = evaluations["policy"].scenarios
            run.log_table(pl.concat([scenarios, pl.DataFrame(costs)], how="horizontal"), "scenarios.json")
            log_policy_model(run, folder / "policy")
            stack.close()


def _pruning(
    case: Case, trial: optuna.Trial, run: Run, tracking: Stopwatch
) -> Callable[[int, Callable[[], Policy]], None]:
    """Judges by closed-loop cost: a loss on noisy labels says little about one on clean labels."""
    settings = case.settings
    scenarios = case.scenarios("validation", _CHECKPOINT_SCENARIOS)
    waiting = list(enumerate(share * settings.trainer.max_steps for share in _CHECKPOINTS))

    def check(step: int, current_policy: Callable[[], Policy]) -> None:
        if not waiting or not waiting[0][1] <= step < settings.trainer.max_steps:
            return
        policy, price = current_policy(), case.tariff.mean_buy_price
        evaluation = evaluate(lambda: policy, case.microgrid, scenarios, settings.forecast, price)
        cost = float(evaluation.scenarios["settled_cost"].to_numpy().mean())
        with tracking.running():
            run.log_metrics({"training/checkpoint_cost": cost}, step)
        checkpoint, _ = waiting.pop(0)
        # With two objectives nothing is pruned: a small network is meant to cost more.
        if len(trial.study.directions) == 1:
            trial.report(cost, checkpoint)
            if trial.should_prune():
                raise optuna.TrialPruned(f"it lagged behind the others at step {step}")

    return check
