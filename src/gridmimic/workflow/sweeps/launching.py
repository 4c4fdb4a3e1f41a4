"""Hydra's side of a sweep: composing its configurations, and launching jobs that may die."""

import copy
import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import configure_log, setup_globals
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from joblib import cpu_count
from joblib.externals.loky.process_executor import TerminatedWorkerError
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from gridmimic.common.errors import InputError
from gridmimic.common.parallel import exit_with_parent
from gridmimic.common.progress import clock, say
from gridmimic.common.sections import read_section
from gridmimic.workflow.config.composing import Config, config_errors, resolve
from gridmimic.workflow.config.overrides import quote
from gridmimic.workflow.sweeps.processes import Retries, WorkerLostError, explain, retry_lost
from gridmimic.workflow.sweeps.scheduler import JobQueue, failure_of

Section = TypeVar("Section")

_SWEEP_GROUPS = ("sweep=", "hydra/")


@dataclass(frozen=True)
class JobProgress:
    """How far the jobs have come: `count()` of `total` `things`."""

    things: str
    total: int
    count: Callable[[], int]

    def __str__(self) -> str:
        return f"{self.count()}/{self.total} {self.things}, "


@dataclass(frozen=True)
class Multirun:
    """Can be sent to another process, where `restore` makes it work."""

    context: HydraContext
    config: DictConfig
    # Holds the user's microgrid files, and the installed launchers.
    _state: Any = field(default_factory=Singleton.get_state)

    def restore(self) -> None:
        setup_globals()
        Singleton.set_state(self._state)
        for source in self.context.config_loader.get_sources():
            if source.scheme() == "structured":  # it came with a copy of the store
                vars(source)["store"] = ConfigStore.instance()

    @property
    def preset(self) -> str:
        return self.config.hydra.runtime.choices.get("sweep") or "sweep"

    def settings(self, kind: type[Section]) -> Section:
        values = cast(Config, OmegaConf.to_container(self.config.hydra.sweeper, resolve=True))
        del values["_target_"]
        return read_section(kind, values, "hydra.sweeper")

    def compose(self, overrides: Sequence[str]) -> Config:
        """What `gridmimic run OVERRIDES` would use, with this command's config folders."""
        with config_errors():
            config = self.context.config_loader.load_configuration(
                self.config.hydra.job.config_name, list(overrides), RunMode.RUN
            )
        OmegaConf.copy_cache(self.config, config)  # for one ${now:...}
        with open_dict(config):
            del config["hydra"]
        return resolve(config)

    def cores_per_job(self, n_jobs: int) -> int:
        """Call inside a job: a scheduler has then cut the count down to the job's own."""
        launcher = self.config.hydra.launcher
        if "cpus_per_task" in launcher:
            return launcher.cpus_per_task or 1
        return max(cpu_count() // n_jobs, 1) if "n_jobs" in launcher else cpu_count()

    @property
    def is_scheduled(self) -> bool:
        return "submitit_folder" in self.config.hydra.launcher

    def launcher(self, task: Callable[..., Any], config: DictConfig | None = None) -> Launcher:
        return Plugins.instance().instantiate_launcher(self.context, task, config or self.config)

    def launch(
        self, work: Callable[[int], None], n_jobs: int, folder: Path, progress: JobProgress
    ) -> None:
        """Call `work(0)` to `work(n_jobs - 1)`, each as one job. A lost job is started again."""
        config = copy.deepcopy(self.config)
        place = str(folder).replace("${", r"\${")
        with read_write(config.hydra):
            config.hydra.sweep.dir = place
            if not config.hydra.verbose:  # the launcher would list jobs that all look the same
                config.hydra.hydra_logging.loggers.hydra_plugins.level = "WARNING"
            if config.hydra.launcher.get("n_jobs") == -1:  # joblib would stop at one for each core
                config.hydra.launcher.n_jobs = n_jobs
        configure_log(config.hydra.hydra_logging, config.hydra.verbose)
        # joblib's workers would outlive a killed command. A scheduler's jobs are meant to.
        parent_pid = os.getpid() if "n_jobs" in config.hydra.launcher else None
        launcher = self.launcher(functools.partial(_job, work, parent_pid), config)
        # The jobs need only compose: what they do is in `work`.
        groups = [item for item in config.hydra.overrides.task if item.startswith(_SWEEP_GROUPS)]
        overrides = [*groups, f"hydra.sweep.dir={quote(str(folder))}", "hydra.sweep.subdir=."]
        with clock(progress.__str__):
            if self.is_scheduled:
                logs = config.hydra.launcher.submitit_folder
                say(f"submitting {n_jobs} jobs, which report in {logs}")
                _run_queued(JobQueue(launcher), overrides, n_jobs, progress.count)
            else:
                retry_lost(lambda: _run_together(launcher, overrides, n_jobs), progress.count)


def _run_together(launcher: Launcher, overrides: Sequence[str], n_jobs: int) -> None:
    try:
        jobs = launcher.launch([overrides] * n_jobs, initial_job_idx=0)
    except TerminatedWorkerError as error:  # joblib has then stopped the others too
        raise WorkerLostError("a job was killed") from error
    except Exception as error:
        raise InputError(f"hydra/launcher cannot start the jobs: {explain(error)}") from error
    for job in jobs:
        if failure := failure_of(job):
            raise failure


def _run_queued(
    queue: JobQueue, overrides: Sequence[str], n_jobs: int, progress: Callable[[], int]
) -> None:
    """The other jobs go on while one is replaced, and after one has failed."""
    queue.submit([overrides] * n_jobs, 0)
    retries = [Retries(progress) for _ in range(n_jobs)]
    failures = []
    for number, result in queue.results():
        failure = failure_of(result)
        if isinstance(failure, WorkerLostError):
            failure = retries[number].record(failure)
            if failure is None:
                queue.submit([overrides], number)
        if failure:
            failures.append(InputError(explain(failure)))
            if queue.n_jobs:
                say(f"{failures[-1]}; waiting for the other jobs")
    if failures:
        raise failures[0]


def _job(work: Callable[[int], None], parent_pid: int | None, _: DictConfig) -> None:
    if parent_pid is not None and parent_pid != os.getpid():
        exit_with_parent(parent_pid)
    work(HydraConfig.get().job.num)
