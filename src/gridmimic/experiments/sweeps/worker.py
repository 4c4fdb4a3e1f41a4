"""A worker takes trials until all have started, then helps to retrain the winner.

It lives for the whole sweep, since importing torch and MLflow takes about as long as a trial.
"""

import functools
import importlib
import sys
import time

import optuna
from mlflow.entities import Metric
from optuna.trial import FrozenTrial, TrialState

from gridmimic.errors import InputError
from gridmimic.experiments.store import open_store
from gridmimic.experiments.sweeps.ledger import Ledger, outcome_of
from gridmimic.experiments.sweeps.plan import Plan
from gridmimic.experiments.sweeps.space import describe
from gridmimic.experiments.sweeps.trial import Stopwatch, on_validation_days, run_trial
from gridmimic.experiments.sweeps.winner import retrain
from gridmimic.experiments.tracking import Store

_RUN_STATUS = {"complete": "FINISHED", "pruned": "KILLED", "lost": "KILLED"}


def work(plan: Plan) -> None:
    plan.multirun.restore()
    ledger, store = plan.open_ledger(), open_store(plan.base.settings.tracking)
    # Before the first trial starts, so that its time is its own.
    importlib.import_module("gridmimic.learning.training")
    while True:
        record_lost_trials(plan, ledger, store)
        with ledger.next_trial() as trial:
            if trial is None:
                break
            start, tracking = time.perf_counter(), Stopwatch()
            _attempt(plan, ledger, trial, tracking)
            with tracking.running():
                # Outside `_attempt`: a store that is down stops the sweep, not one trial each time.
                run_id = _record(plan, ledger, store, ledger.trials()[trial.number])
            seconds = time.perf_counter() - start
            times = {"trial/seconds": seconds, "trial/tracking_share": tracking.seconds / seconds}
            _log(store, run_id, times)
    ledger.wait_for_trials()
    record_lost_trials(plan, ledger, store)
    retrain(plan, ledger)


def record_lost_trials(plan: Plan, ledger: Ledger, store: Store) -> None:
    for number in ledger.close_lost_trials():
        _record(plan, ledger, store, ledger.trials()[number])


def _attempt(plan: Plan, ledger: Ledger, trial: optuna.Trial, tracking: Stopwatch) -> None:
    from gridmimic.learning.fitting import DivergedError

    try:
        config = on_validation_days(plan.config(trial.params))
        case = plan.case(config, ledger.trial_folder(trial.number), _name(trial))
        run_trial(case, trial, plan.parent_id, {"trial": str(trial.number)}, tracking)
    except optuna.TrialPruned:
        ledger.study.tell(trial, state=TrialState.PRUNED)
    except DivergedError as error:
        ledger.fail(trial, "diverged", str(error))
    except InputError as error:
        ledger.fail(trial, "failed", str(error))
    except Exception as error:
        ledger.fail(trial, "failed", f"{type(error).__name__}: {error}")
    else:
        ledger.complete(trial.number)


def _record(plan: Plan, ledger: Ledger, store: Store, trial: FrozenTrial) -> str:
    """Tell the terminal and MLflow how a trial ended. Returns its run's id."""
    outcome, client = outcome_of(trial), store.client
    reason = trial.user_attrs.get("failure", {}).get("reason")
    result = f"settled cost {trial.values[0]:.2f}" if outcome == "complete" else outcome
    line = f"trial {trial.number}: {result} ({describe(trial.params)})"
    print(f"{line}: {reason}" if reason else line, file=sys.stderr, flush=True)

    tags = {"mlflow.parentRunId": plan.parent_id, "trial": str(trial.number)}
    query = " and ".join(f"tags.`{key}` = '{value}'" for key, value in tags.items())
    # A trial with impossible settings never got as far as a run.
    runs = client.search_runs([store.experiment_id], query)
    run_id = (runs[0] if runs else client.create_run(store.experiment_id, tags=tags)).info.run_id
    client.set_tag(run_id, "outcome", outcome)
    if reason:
        client.set_tag(run_id, "error", reason[:1000])
    if outcome == "complete":
        best = ledger.front()[0].values[0]
        history = {"history/settled_cost": trial.values[0], "history/best_settled_cost": best}
        _log(store, plan.parent_id, history, trial.number)
    else:
        client.update_run(run_id, name=_name(trial, outcome))
    client.set_terminated(run_id, _RUN_STATUS.get(outcome, "FAILED"))
    return run_id


def _name(trial: optuna.Trial | FrozenTrial, outcome: str = "") -> str:
    return " ".join(filter(None, [f"#{trial.number}", outcome, describe(trial.params)]))


def _log(store: Store, run_id: str, values: dict[str, float], step: int = 0) -> None:
    metric = functools.partial(Metric, timestamp=int(time.time() * 1000), step=step)
    store.client.log_batch(run_id, [metric(key, value) for key, value in values.items()])
