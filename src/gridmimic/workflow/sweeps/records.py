"""Telling the terminal and MLflow how trials ended. The study is the truth that they follow."""

from contextlib import suppress

import optuna
from filelock import Timeout
from optuna.trial import FrozenTrial

from gridmimic.common.errors import InputError
from gridmimic.common.progress import say
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.headline import Headline, headline
from gridmimic.workflow.sweeps.shared_study import SharedStudy, outcome_of, reason_of
from gridmimic.workflow.sweeps.space import describe, short_names
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.runs import Run, Store, store_failures
from gridmimic.workflow.tracking.views import HEADLINE, NO_RESULT, save_view

_RUN_STATUS = {"complete": "FINISHED", "pruned": "KILLED", "lost": "KILLED"}


class TrialRecorder:
    def __init__(self, study: SharedStudy, store: Store, parent_id: str) -> None:
        self._study, self._store, self._parent_id = study, store, parent_id

    def record(self, number: int) -> Run | None:
        """Record an ended trial, and return its run, unless a user has deleted that."""
        trial, settings = self._study.trials()[number], self._study.settings
        outcome, reason = outcome_of(trial), reason_of(trial)
        digits = 3 if settings.sites else 2
        result = outcome
        if outcome == "complete":
            result = f"{settings.cost_words} {trial.values[0]:.{digits}f}"
        line = f"trial {number}: {result} ({describe(trial.params)})"
        say(f"{line}: {reason}" if reason else line)
        with store_failures():
            if outcome == "complete":
                cost, best = settings.objectives[0], self._study.front()[0].values[0]
                parent = self._store.run(self._parent_id)
                history = {f"history/{cost}": trial.values[0], f"history/best_{cost}": best}
                parent.log_metrics(history, number)
                parent.flush()
            if run := self._find_or_create_run(trial):
                self._close(run, trial)
        return run

    def _close(self, run: Run, trial: FrozenTrial) -> None:
        outcome, reason = outcome_of(trial), reason_of(trial)
        tags = {"outcome": outcome}
        if outcome != "complete":
            run.client.update_run(run.id, name=run_name(trial, outcome))
            run.log_metrics(NO_RESULT)
            run.flush()
        if reason:
            tags |= {"error": reason[:1000]} | as_description(
                f"{outcome}: {literal(reason[:1000])}"
            )
        run.client.set_terminated(run.id, _RUN_STATUS.get(outcome, "FAILED"))
        run.set_tags(tags)  # last, since `outcome` tells `catch_up` that the rest is done

    def record_lost_trials(self) -> None:
        for number in self._study.close_lost_trials():
            self.record(number)

    def catch_up(self) -> None:
        """Also record the trials whose worker died just after it had told the study."""
        self.record_lost_trials()
        recorded = {
            run.data.tags["trial"]
            for run in self._store.children(self._parent_id, "trial")
            if "outcome" in run.data.tags or run.info.lifecycle_stage != "active"
        }
        for trial in self._study.trials():
            if trial.state.is_finished() and str(trial.number) not in recorded:
                with suppress(Timeout), self._study.trial_lock(trial.number, blocking=False):
                    self.record(trial.number)

    def save_view(self, order: str = HEADLINE[0]) -> None:
        # A bill's trials run the rules and no expert, and the others the reverse.
        is_bill = self._study.settings.objectives[0] == "bill"
        metrics = [*HEADLINE[:2], "vs_rules" if is_bill else "gap_percent"]
        if self._study.settings.sites:
            metrics = ["score", "violations"]
        if len(self._study.settings.objectives) > 1:
            metrics.append("policy/n_weights")
        names = list(short_names(list(self._study.space)).values())
        save_view(self._store, self._parent_id, names, metrics, order)

    def rank(self) -> None:
        run_ids = {
            int(run.data.tags["trial"]): run.info.run_id
            for run in self._store.children(self._parent_id, "trial")
            if run.info.lifecycle_stage == "active"
        }
        self._store.log_ranks([run_ids.get(trial.number) for trial in self._study.ranking()])
        self.save_view("rank")

    def _find_or_create_run(self, trial: FrozenTrial) -> Run | None:
        """A trial has none if its settings were impossible, or if the sweep's parent is new."""
        store = self._store
        if runs := store.children(self._parent_id, "trial", str(trial.number)):
            found = runs[0].info
            return store.run(found.run_id) if found.lifecycle_stage == "active" else None
        tags = {"mlflow.parentRunId": self._parent_id, "trial": str(trial.number)}
        created = store.client.create_run(store.experiment_id, tags=tags, run_name=run_name(trial))
        run, names = store.run(created.info.run_id), short_names(list(trial.params))
        run.log_params({name: trial.params[key] for key, name in names.items()})
        run.log_metrics(headline_of(self._study, trial))
        run.flush()
        return run


def headline_of(study: SharedStudy, trial: FrozenTrial) -> Headline:
    """Empty for a trial that did not finish, or whose folder is gone."""
    try:
        metrics = run_folder.read_metrics(study.trial_folder(trial.number))
        return metrics["policy"] if study.settings.sites else headline(metrics)
    except InputError:
        return {}


def run_name(trial: optuna.Trial | FrozenTrial, outcome: str = "") -> str:
    return " ".join(filter(None, [f"#{trial.number}", outcome, describe(trial.params)]))
