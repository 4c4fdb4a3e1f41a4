"""What Hydra launches: one job for each run, alone or in a grid."""

import sys
from collections.abc import Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig

from gridmimic.config.composing import Config, resolve
from gridmimic.config.overrides import key_of, label_of
from gridmimic.config.site_files import original_override
from gridmimic.experiments.run_folder import read_report
from gridmimic.startup import collect_garbage_less


def run_job(config: DictConfig, arguments: Sequence[str] = ()) -> float:
    """Run one composed configuration, and return the policy's settled cost.

    `arguments` is the command line: in a grid, only the overrides that vary name the run.
    """
    collect_garbage_less()  # a launcher may have started a new process
    from gridmimic.commands.warm_up import warm_up
    from gridmimic.config.settings import read_settings
    from gridmimic.experiments.case import load_case

    overrides = list(HydraConfig.get().overrides.task)
    if _in_multirun():
        parsed = OverridesParser.create().parse_overrides(list(arguments))
        fixed = {item.key_or_group for item in parsed if not item.is_sweep_override()}
        overrides = [item for item in overrides if key_of(item) not in fixed]
    case = load_case(read_settings(job_config(config)))
    case.warn_of_failed_conditions()

    try:
        warm_up(case)
        from gridmimic.experiments.sequence import run_case

        result = run_case(case, label_of(list(map(original_override, overrides))))
    except Exception as error:
        if _in_multirun():  # Hydra goes on, and at the end raises the first failure only
            print(f"job {' '.join(overrides)} failed: {error}", file=sys.stderr)
        raise
    print(read_report(case.settings.output_dir), flush=True)
    return result.metrics["policy"]["settled_cost"]


def job_config(config: DictConfig) -> Config:
    """A job's resolved configuration. In a multirun it has its own folder and share of cores."""
    from joblib import cpu_count

    values = resolve(config)
    if _in_multirun():
        hydra = HydraConfig.get()
        values["output_dir"] = str(Path(hydra.runtime.output_dir))
        if values.get("n_workers") is None and "n_jobs" in hydra.launcher:
            n_jobs = hydra.launcher.n_jobs
            values["n_workers"] = max(cpu_count() // n_jobs, 1) if n_jobs > 0 else 1
    return values


def _in_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN
