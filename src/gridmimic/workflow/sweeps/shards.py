"""`sweep=dataset`: the demonstrations' shards, shared out among a launcher's jobs."""

import functools
from collections.abc import Sequence

from gridmimic.learning.demonstrations import build_shard, count_shards
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.stages import (
    demonstrate,
    demonstration_scenarios,
    demonstration_task,
    demonstrations_root,
)
from gridmimic.workflow.sweeps.launching import JobProgress, Multirun
from gridmimic.workflow.sweeps.options import JobSettings


def run_shards(multirun: Multirun, arguments: Sequence[str]) -> None:
    n_jobs = multirun.settings(JobSettings).n_jobs
    case = load_case(read_settings(multirun.compose(arguments)))
    case.warn_of_failed_conditions()
    n_shards = sum(map(count_shards, demonstration_scenarios(case)))
    n_jobs = min(n_jobs, n_shards)
    n_earlier = _n_built(case)  # the cache has other datasets' too
    progress = JobProgress("shards", n_shards, lambda: _n_built(case) - n_earlier)
    work = functools.partial(_build_share, case, n_jobs)
    multirun.launch(work, n_jobs, case.settings.output_dir.absolute(), progress)
    for part, dataset in demonstrate(case)._asdict().items():
        print(
            f"{part}: {dataset.summary['rows']} rows, {dataset.n_shards} shards, {dataset.folder}"
        )


def _n_built(case: Case) -> int:
    return len(list(demonstrations_root(case).glob("*/shard-*")))


def _build_share(case: Case, n_jobs: int, job: int) -> None:
    shards = [
        (scenarios, index)
        for scenarios in demonstration_scenarios(case)
        for index in range(count_shards(scenarios))
    ]
    for scenarios, index in shards[job::n_jobs]:
        build_shard(demonstrations_root(case), demonstration_task(case), scenarios, index)
