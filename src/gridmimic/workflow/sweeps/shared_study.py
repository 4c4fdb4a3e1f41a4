"""The Optuna study, as many processes share it: who runs which trial, and who has died.

A worker holds a file lock for as long as its trial runs. The system releases the lock of a killed
process, so a running trial whose lock is free has lost its worker, and no timeout has to guess.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import optuna
from filelock import FileLock, Timeout
from optuna import Study, Trial
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, TrialState

from gridmimic.common.errors import InputError
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.sweeps.options import SearchSettings
from gridmimic.workflow.sweeps.sampler import NoRepeatSampler
from gridmimic.workflow.sweeps.space import Space, count_points
from gridmimic.workflow.tracking.passwords import hide_password, short_reason, with_password
from gridmimic.workflow.tracking.store import SQLITE, absolute_uri, sqlite_file

FORMAT_VERSION = 1

_TRIALS_BEFORE_PRUNING = 5


@dataclass(frozen=True)
class SharedStudy:
    optuna: Study
    storage: RDBStorage
    space: Space
    settings: SearchSettings

    @property
    def folder(self) -> Path:
        return Path(self.optuna.user_attrs["gridmimic"]["folder"])

    @property
    def total(self) -> int:
        return int(min(self.settings.n_trials, count_points(self.space)))

    def trial_folder(self, number: int) -> Path:
        return self.folder / f"trial-{number:03d}"

    def trials(self, *states: TrialState) -> list[FrozenTrial]:
        return self.optuna.get_trials(deepcopy=False, states=states or None)

    def n_started(self) -> int:
        return sum(trial.state != TrialState.WAITING for trial in self.trials())

    def lock(self, name: str, blocking: bool = True) -> FileLock:
        return FileLock(self.folder / ".locks" / name, blocking=blocking)

    def trial_lock(self, number: int, blocking: bool = True) -> FileLock:
        return self.lock(f"trial-{number}", blocking)

    @contextmanager
    def next_trial(self) -> Iterator[Trial | None]:
        """A new trial that is this process's until the block ends; None once all have started."""
        with ExitStack() as held:
            trial = None
            with self.lock("study"):
                if self.n_started() < self.total:
                    trial = self.optuna.ask(self.space)
                    held.enter_context(self.trial_lock(trial.number))
            yield trial

    def close_lost_trials(self) -> list[int]:
        """End the trials whose worker died, and return their numbers. A whole result counts."""
        numbers = []
        with self.lock("study"):
            for trial in self.trials(TrialState.RUNNING):
                with suppress(Timeout), self.trial_lock(trial.number, blocking=False):
                    if self.trials()[trial.number].state == TrialState.RUNNING:
                        self._close(trial.number)
                        numbers.append(trial.number)
        return numbers

    def _close(self, number: int) -> None:
        try:
            self.complete(number)
        except InputError:
            self.stop(self._running_trial(number), "lost", "its worker was stopped")

    def _running_trial(self, number: int) -> Trial:
        study_id = self.storage.get_study_id_from_name(self.optuna.study_name)
        trial_id = self.storage.get_trial_id_from_study_id_trial_number(study_id, number)
        return Trial(self.optuna, trial_id)

    def wait_for_trials(self) -> None:
        for trial in self.trials(TrialState.RUNNING):
            with self.trial_lock(trial.number):
                pass

    def complete(self, number: int) -> None:
        metrics = run_folder.read_metrics(self.trial_folder(number))["policy"]
        trial = self._running_trial(number)
        if "violations" not in trial.constraints:  # so that TPE steers away from broken limits
            trial.set_constraint("violations", metrics.get("violations", 0))
        self.optuna.tell(number, [metrics[name] for name in self.settings.objectives])

    def stop(self, trial: Trial, outcome: str, reason: str) -> None:
        """End a trial that has no result."""
        trial.set_user_attr("ending", {"outcome": outcome, "reason": hide_password(reason)})
        self.optuna.tell(trial, state=TrialState.PRUNED if outcome == "pruned" else TrialState.FAIL)

    def violations(self, trial: FrozenTrial) -> float:
        """How many steps of a complete trial broke a limit on validation days."""
        if "violations" in trial.constraints:
            return trial.constraints["violations"]
        try:  # the first release kept the count in the trial's folder only
            return run_folder.read_metrics(self.trial_folder(trial.number))["policy"]["violations"]
        except InputError:
            return 0

    def ranking(self) -> list[FrozenTrial]:
        """The complete trials, the best first."""
        return sorted(
            self.trials(TrialState.COMPLETE),
            key=lambda trial: (self.violations(trial), self._costs(trial), trial.number),
        )

    def eligible(self) -> list[FrozenTrial]:
        """The complete trials that keep every limit, or else those that break the fewest."""
        counted = [(self.violations(each), each) for each in self.trials(TrialState.COMPLETE)]
        fewest = min((count for count, _ in counted), default=0)
        return [trial for count, trial in counted if count == fewest]

    def front(self) -> list[FrozenTrial]:
        """The eligible trials that no other beats, cheapest first. The first is the winner."""
        front: list[FrozenTrial] = []
        for trial in sorted(self.eligible(), key=lambda trial: (self._costs(trial), trial.number)):
            # It costs no less than those before it, so it must tie, or have fewer weights.
            if (
                not front
                or trial.values == front[-1].values
                or self._costs(trial)[-1] < self._costs(front[-1])[-1]
            ):
                front.append(trial)
        return front

    def _costs(self, trial: FrozenTrial) -> list[float]:
        return [self.settings.sign * value for value in trial.values]


def outcome_of(trial: FrozenTrial) -> str:
    """complete, pruned, failed, diverged, lost or running."""
    if trial.state == TrialState.FAIL:
        return trial.user_attrs.get("ending", {}).get("outcome", "failed")
    return trial.state.name.lower()


def reason_of(trial: FrozenTrial) -> str | None:
    return trial.user_attrs.get("ending", {}).get("reason")


def open_study(settings: SearchSettings, space: Space, name: str) -> SharedStudy:
    """Open the study, creating it and its store if need be, or say why that fails."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    pruner: optuna.pruners.BasePruner = optuna.pruners.NopPruner()
    if settings.prune_percentile is not None:
        pruner = optuna.pruners.PercentilePruner(
            settings.prune_percentile, n_startup_trials=_TRIALS_BEFORE_PRUNING
        )
    url = settings.storage
    if url in ("sqlite://", f"{SQLITE}:memory:"):
        raise InputError("hydra.sweeper.storage cannot be in memory: the workers share it")
    # Waiting for another worker's write, and for a server that does not answer.
    waits = {"timeout": 120} if url.startswith(SQLITE) else {"connect_timeout": 10}
    try:
        with _creation_lock(url):
            storage = RDBStorage(with_password(url), {"connect_args": waits, "pool_pre_ping": True})
            study = optuna.create_study(
                storage=storage,
                sampler=NoRepeatSampler(space, settings.sampler),
                pruner=pruner,
                study_name=name,
                directions=["minimize" if settings.sign > 0 else "maximize"]
                * len(settings.objectives),
                load_if_exists=True,
            )
    except Exception as error:  # each database driver has error types of its own
        shown, reason = hide_password(url), short_reason(error.__cause__ or error)
        raise InputError(f"cannot use hydra.sweeper.storage {shown}: {reason}") from None
    return SharedStudy(study, storage, space, settings)


def require_own_database(url: str, mlflow_url: str) -> None:
    """Optuna and MLflow both keep their schema's version in a table `alembic_version`."""
    if (shown := hide_password(absolute_uri(url))) == hide_password(mlflow_url):
        raise InputError(
            f"hydra.sweeper.storage {shown} is MLflow's database; Optuna needs its own"
        )


def _creation_lock(url: str) -> FileLock:
    return FileLock(f"{sqlite_file(url)}.lock" if url.startswith(SQLITE) else "optuna.db.lock")


def claim(study: SharedStudy, digest: str, folder: Path) -> None:
    """Give a new study its folder. Refuse an old one that was made with other settings."""
    with _creation_lock(study.settings.storage):
        known = study.optuna.user_attrs.get("gridmimic")
        if known is None and not study.trials():
            if folder.is_file() or any(folder.glob("trial-*")):
                raise InputError(f"output_dir {folder} is taken: it is a file or another sweep's")
            known = {"format_version": FORMAT_VERSION, "digest": digest, "folder": str(folder)}
            study.optuna.set_user_attr("gridmimic", known)
    if known is not None and known["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"study {study.optuna.study_name} has format {known['format_version']}; "
            f"this gridmimic reads {FORMAT_VERSION}"
        )
    if known is None or known["digest"] != digest:
        raise InputError(
            f"study {study.optuna.study_name} was made with other data, settings or ranges; "
            "choose another hydra.sweeper.study_name"
        )
