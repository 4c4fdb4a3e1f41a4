"""Hydra's side of a sweep: composing its configurations, and launching jobs that may die."""

import copy
import functools
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobStatus, configure_log, setup_globals
from hydra.types import HydraContext, RunMode
from joblib import cpu_count
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from gridmimic.config.composing import Config, config_errors, resolve
from gridmimic.config.overrides import quote
from gridmimic.errors import InputError
from gridmimic.sections import read_section
from gridmimic.simulation.parallel import exit_with_parent
from gridmimic.startup import collect_garbage_less

Section = TypeVar("Section")

_ATTEMPTS_WITHOUT_PROGRESS = 3
_SWEEP_GROUPS = ("sweep=", "hydra/")


class WorkerLostError(InputError):
    """A job ended without an answer: killed, out of memory or out of time."""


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

    def launch(self, work: Callable[[int], None], n_jobs: int, folder: Path) -> None:
        """Call `work(0)` to `work(n_jobs - 1)`, each as one job of the chosen launcher."""
        config = copy.deepcopy(self.config)
        place = str(folder).replace("${", r"\${")
        with read_write(config.hydra):
            config.hydra.sweep.dir = place
            if not config.hydra.verbose:  # the launcher would list jobs that all look the same
                config.hydra.hydra_logging.loggers.hydra_plugins.level = "WARNING"
            if config.hydra.launcher.get("n_jobs") == -1:  # joblib would stop at one for each core
                config.hydra.launcher.n_jobs = n_jobs
        configure_log(config.hydra.hydra_logging, config.hydra.verbose)
        if logs := config.hydra.launcher.get("submitit_folder"):
            print(f"submitting {n_jobs} jobs, which report in {logs}", file=sys.stderr, flush=True)
        # joblib's workers would outlive a killed command. A scheduler's jobs are meant to.
        parent_pid = os.getpid() if "n_jobs" in config.hydra.launcher else None
        launcher = Plugins.instance().instantiate_launcher(
            self.context, functools.partial(_job, work, parent_pid), config
        )
        # The jobs need only compose: what they do is in `work`.
        groups = [item for item in config.hydra.overrides.task if item.startswith(_SWEEP_GROUPS)]
        overrides = [*groups, f"hydra.sweep.dir={quote(str(folder))}", "hydra.sweep.subdir=."]
        try:
            jobs = launcher.launch([overrides] * n_jobs, initial_job_idx=0)
        except Exception as error:
            # By name, since submitit is optional.
            if isinstance(error, BrokenProcessPool) or "UncompletedJobError" in (
                kind.__name__ for kind in type(error).__mro__
            ):
                raise WorkerLostError("a job was killed, cancelled or out of time") from error
            raise InputError(f"hydra/launcher cannot start the jobs: {error}") from error
        for job in jobs:
            if job.status == JobStatus.FAILED:
                raise job._return_value  # the public property prints a second message


def _job(work: Callable[[int], None], parent_pid: int | None, _: DictConfig) -> None:
    if parent_pid is not None and parent_pid != os.getpid():
        exit_with_parent(parent_pid)
    work(HydraConfig.get().job.num)


def in_own_process(work: Callable[[], None]) -> None:
    """So that a crash takes neither the job with it nor, under joblib, all the other jobs."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pool = ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=threads)
    future = pool.submit(work)
    try:
        future.result()
    except BrokenProcessPool as error:
        raise WorkerLostError("a worker was killed, perhaps for lack of memory") from error
    finally:
        pool.shutdown(kill_workers=not future.done())


def _start_worker(parent_pid: int) -> None:
    collect_garbage_less()
    exit_with_parent(parent_pid)


def persist(work: Callable[[], None], progress: Callable[[], int]) -> None:
    """Start `work` again whenever its worker is lost, unless `progress` has stopped growing."""
    reached: list[int] = []
    while True:
        try:
            return work()
        except WorkerLostError as error:
            reached.append(progress())
            if reached.count(reached[-1]) == _ATTEMPTS_WITHOUT_PROGRESS:
                raise InputError(f"{error}, again and again; the same command resumes") from error
            print(f"{error}; starting another", file=sys.stderr, flush=True)
