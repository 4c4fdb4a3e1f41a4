"""What Hydra launches: one job for each run, alone or in a grid."""

import multiprocessing
import os
import traceback
from collections.abc import Sequence

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig

from gridmimic.common import progress
from gridmimic.common.errors import InputError
from gridmimic.common.startup import collect_garbage_less
from gridmimic.workflow.config.composing import Config, job_folder, resolve
from gridmimic.workflow.config.overrides import key_of, label_of
from gridmimic.workflow.config.site_files import original_override
from gridmimic.workflow.runs.run_folder import read_report


def run_job(
    config: DictConfig, arguments: Sequence[str] = (), parent_id: str | None = None
) -> float:
    """Run one composed configuration, and return the policy's settled cost.

    `arguments` is the command line: in a grid, only the overrides that vary name the run.
    """
    collect_garbage_less()  # a launcher may have started a new process
    hydra = HydraConfig.get()
    overrides = list(hydra.overrides.task)
    if _in_multirun():
        parsed = OverridesParser.create().parse_overrides(list(arguments))
        fixed = {item.key_or_group for item in parsed if not item.is_sweep_override()}
        overrides = [item for item in overrides if key_of(item) not in fixed]
        if multiprocessing.parent_process():  # one of joblib's, beside others
            os.environ[progress.SHARED_TERMINAL] = "1"
    try:
        return _run(config, label_of(list(map(original_override, overrides))), parent_id)
    except Exception as error:
        if _in_multirun():  # the other jobs go on
            is_foreseen = isinstance(error, InputError | OSError)
            reason = str(error) if is_foreseen else traceback.format_exc()
            progress.say(f"job {' '.join(overrides)} failed: {reason}")
        raise


def _run(config: DictConfig, label: str, parent_id: str | None) -> float:
    from gridmimic.workflow.commands.warm_up import prepared_case

    with prepared_case(job_config(config)) as case:
        from gridmimic.workflow.runs.sequence import run_case
        from gridmimic.workflow.tracking.store import open_store

        # A grid may vary the store or the experiment too.
        is_child = parent_id and open_store(case.settings.tracking).has_run(parent_id)
        tags = {"job": str(HydraConfig.get().job.num)} if is_child else None
        result = run_case(case, label, parent_id if is_child else None, tags)
        progress.show(read_report(case.settings.output_dir))
    return result.metrics["policy"]["settled_cost"]


def job_config(config: DictConfig) -> Config:
    """A job's resolved configuration. In a multirun it has its own folder and share of cores."""
    from joblib import cpu_count

    values = resolve(config)
    if _in_multirun():
        hydra = HydraConfig.get()
        values["output_dir"] = job_folder(hydra)
        if values.get("n_workers") is None and "n_jobs" in hydra.launcher:
            n_jobs = hydra.launcher.n_jobs
            values["n_workers"] = max(cpu_count() // n_jobs, 1) if n_jobs > 0 else 1
    return values


def _in_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN
