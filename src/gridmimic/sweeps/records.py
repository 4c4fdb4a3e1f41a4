"""Telling the terminal and MLflow how trials ended. The study is the truth that they follow."""

import functools
import sys
import time
from contextlib import suppress

import optuna
from filelock import Timeout
from mlflow.entities import Metric, Run, RunTag, ViewType
from optuna.trial import FrozenTrial

from gridmimic.sweeps.ledger import Ledger, outcome_of, reason_of
from gridmimic.sweeps.space import describe
from gridmimic.tracking.runs import Store

_RUN_STATUS = {"complete": "FINISHED", "pruned": "KILLED", "lost": "KILLED"}


class Records:
    def __init__(self, ledger: Ledger, store: Store, parent_id: str) -> None:
        self._ledger, self._store, self._parent_id = ledger, store, parent_id

    def record(self, number: int) -> str:
        """Record an ended trial, and return its run's id."""
        trial, client = self._ledger.trials()[number], self._store.client
        outcome, reason = outcome_of(trial), reason_of(trial)
        settings = self._ledger.settings
        result = (
            f"{settings.cost_words} {trial.values[0]:.2f}" if outcome == "complete" else outcome
        )
        line = f"trial {number}: {result} ({describe(trial.params)})"
        print(f"{line}: {reason}" if reason else line, file=sys.stderr, flush=True)

        run_id = self._find_or_create_run(number)
        if outcome == "complete":
            cost, best = settings.objectives[0], self._ledger.front()[0].values[0]
            history = {f"history/{cost}": trial.values[0], f"history/best_{cost}": best}
            self.log(self._parent_id, history, number)
        else:
            client.update_run(run_id, name=run_name(trial, outcome))
        client.set_terminated(run_id, _RUN_STATUS.get(outcome, "FAILED"))
        # Last, since it tells `catch_up` that the rest is done.
        tags = {"outcome": outcome} | ({"error": reason[:1000]} if reason else {})
        client.log_batch(run_id, tags=[RunTag(*tag) for tag in tags.items()])
        return run_id

    def record_lost_trials(self) -> None:
        for number in self._ledger.close_lost_trials():
            self.record(number)

    def catch_up(self) -> None:
        """Also record the trials whose worker died just after it had told the study."""
        self.record_lost_trials()
        recorded = {run.data.tags.get("trial") for run in self._children("tags.outcome != ''")}
        for trial in self._ledger.trials():
            if trial.state.is_finished() and str(trial.number) not in recorded:
                with suppress(Timeout), self._ledger.trial_lock(trial.number, blocking=False):
                    self.record(trial.number)

    def log(self, run_id: str, values: dict[str, float], step: int = 0) -> None:
        metric = functools.partial(Metric, timestamp=int(time.time() * 1000), step=step)
        self._store.client.log_batch(run_id, [metric(*item) for item in values.items()])

    def _find_or_create_run(self, number: int) -> str:
        """A trial with impossible settings never got as far as a run."""
        if runs := self._children(f"tags.trial = '{number}'"):
            return runs[0].info.run_id
        trial = self._ledger.trials()[number]
        tags = {"mlflow.parentRunId": self._parent_id, "trial": str(number)}
        store = self._store
        return store.client.create_run(
            store.experiment_id, tags=tags, run_name=run_name(trial)
        ).info.run_id

    def _children(self, condition: str) -> list[Run]:
        query = f"tags.`mlflow.parentRunId` = '{self._parent_id}' and {condition}"
        # Deleted ones too, so that they are not made again.
        return self._store.client.search_runs(
            [self._store.experiment_id], query, ViewType.ALL, max_results=50_000
        )


def run_name(trial: optuna.Trial | FrozenTrial, outcome: str = "") -> str:
    return " ".join(filter(None, [f"#{trial.number}", outcome, describe(trial.params)]))
