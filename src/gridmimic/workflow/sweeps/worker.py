"""A worker takes trials until all have started, then helps to retrain the winner.

It lives for the whole sweep, since importing torch and MLflow takes about as long as a trial.
"""

import importlib
import time

import optuna

from gridmimic.learning.fitting import DivergedError
from gridmimic.workflow.runs.stopwatch import Stopwatch
from gridmimic.workflow.sweeps.ledger import Ledger
from gridmimic.workflow.sweeps.plan import Plan
from gridmimic.workflow.sweeps.processes import explain
from gridmimic.workflow.sweeps.records import Records, run_name
from gridmimic.workflow.sweeps.trial import on_validation_days, run_trial
from gridmimic.workflow.sweeps.winner import retrain
from gridmimic.workflow.tracking.store import open_store


def work(plan: Plan) -> None:
    plan.multirun.restore()
    ledger = plan.open_ledger()
    records = Records(ledger, open_store(plan.base.settings.tracking), plan.parent_id)
    # Before the first trial starts, so that its time is its own.
    importlib.import_module("gridmimic.learning.training")
    while True:
        records.record_lost_trials()
        with ledger.next_trial() as trial:
            if trial is None:
                break
            start, stopwatch = time.perf_counter(), Stopwatch()
            _attempt(plan, ledger, trial, stopwatch)
            with stopwatch.timing("tracking"):
                # Outside `_attempt`: a store that is down stops the sweep, not one trial each time.
                run = records.record(trial.number)
            if run:
                seconds, tracking = time.perf_counter() - start, stopwatch.seconds["tracking"]
                run.log_metrics({"trial/seconds": seconds, "trial/tracking_seconds": tracking})
                run.flush()
    ledger.wait_for_trials()
    records.record_lost_trials()
    retrain(plan, ledger)


def _attempt(plan: Plan, ledger: Ledger, trial: optuna.Trial, stopwatch: Stopwatch) -> None:
    try:
        config = on_validation_days(plan.config(trial.params))
        case = plan.case(config, ledger.trial_folder(trial.number), run_name(trial))
        run_trial(case, trial, plan.parent_id, stopwatch)
    except optuna.TrialPruned as error:
        ledger.stop(trial, "pruned", str(error))
    except DivergedError as error:
        ledger.stop(trial, "diverged", str(error))
    except Exception as error:
        ledger.stop(trial, "failed", explain(error))
    else:
        ledger.complete(trial.number)
