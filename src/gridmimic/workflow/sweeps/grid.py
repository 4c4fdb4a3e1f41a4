"""A plain multirun: every combination as one job, under one parent run, and one joint table."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.utils import JobReturn
from joblib.externals.loky import BrokenProcessPool
from omegaconf import OmegaConf

from gridmimic.common import progress
from gridmimic.common.errors import InputError
from gridmimic.common.files import write_text
from gridmimic.workflow.config.composing import config_errors, job_folder
from gridmimic.workflow.config.overrides import key_of
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.site_files import original_override
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.headline import (
    Headline,
    caveats,
    headline,
    headline_table,
    in_words,
    main_results,
    standing,
)
from gridmimic.workflow.sweeps.launching import Multirun
from gridmimic.workflow.sweeps.processes import WorkerLostError, explain
from gridmimic.workflow.sweeps.scheduler import JobQueue, JobResult, failure_of
from gridmimic.workflow.sweeps.space import describe, short_names
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.passwords import hide_password
from gridmimic.workflow.tracking.runs import Run, Store
from gridmimic.workflow.tracking.store import open_store
from gridmimic.workflow.tracking.views import save_grid_view


@dataclass(frozen=True)
class _Row:
    """A job that finished has `figures`, and any other an `error`."""

    number: int
    point: dict[str, str]
    run_id: str | None = None
    figures: Headline | None = None
    days: str = ""
    notes: tuple[str, ...] = ()
    error: str = ""
    billed_on: tuple[object, ...] = ()  # in a backtest, its data and its days


def grid_jobs(arguments: Sequence[str], loader: ConfigLoader | None = None) -> list[list[str]]:
    """Each job's overrides."""
    with config_errors():
        parsed = OverridesParser.create(loader).parse_overrides(list(arguments))
        jobs = BasicSweeper.split_arguments(parsed, None)[0]
    if not jobs:
        raise InputError("the grid has no job: a glob or a range in it is empty")
    return jobs


def run_grid(multirun: Multirun, task: Callable[..., Any], arguments: Sequence[str]) -> None:
    hydra = multirun.config.hydra
    presets = [f"{key}={value}" for key, value in (hydra.sweeper.params or {}).items()]
    jobs = grid_jobs([*presets, *arguments], multirun.context.config_loader)
    with progress.stage(f"checking {len(jobs)} jobs", only_on_terminal=True):
        # Every job's settings now, not the last one's after a night.
        settings = [read_settings(multirun.compose(job)) for job in jobs]
        for each in settings:
            check_targets(each)
        store = open_store(settings[0].tracking)
    folder, points = Path(hydra.sweep.dir), points_of(jobs)
    values = {key: ",".join(dict.fromkeys(point[key] for point in points)) for key in points[0]}
    if {"microgrid", "data.path"} <= values.keys():
        progress.say(
            "warning: this grid crosses every site file with every data file. To pair them, name "
            "its data in each site file, or use `gridmimic fleet`"
        )
    title = " ".join(["grid", *(f"{key}={value}" for key, value in values.items())])
    name, tags = settings[0].tracking.run_name or title[:120], {"folder": str(folder.absolute())}
    with run_folder.lock(folder), store.start_run(name, tags=tags) as parent:
        OmegaConf.save(multirun.config, folder / "multirun.yaml")
        parent.log_params({"grid": values})
        save_grid_view(store, parent.id)
        job = functools.partial(task, parent_id=parent.id)
        results = dict(_launch(multirun, job, jobs))
        store.close_abandoned_runs()
        rows = _rows(store, parent, points, results)
        report = _report(rows)
        write_text(folder / "grid.md", report)
        _record(store, parent, rows, report)
        parent.log_files(folder / "grid.md")
        progress.show(f"\n{report}\nFolder: {folder}\nMLflow run: {name} (`gridmimic ui` shows it)")
        if failed := [row for row in rows if row.error]:
            raise InputError(
                f"{len(failed)} of {len(rows)} jobs failed; job {failed[0].number}: "
                f"{failed[0].error}"
            )


def points_of(jobs: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    """What sets each job apart."""
    varying = [index for index, each in enumerate(zip(*jobs, strict=True)) if len(set(each)) > 1]
    typed = [[original_override(job[index]) for index in varying] for job in jobs]
    return [{key_of(item): item.partition("=")[2] for item in job} for job in typed]


def _launch(
    multirun: Multirun, task: Callable[..., Any], jobs: Sequence[Sequence[str]]
) -> Iterator[tuple[int, JobResult]]:
    launcher = multirun.launcher(task)
    size = multirun.config.hydra.sweeper.max_batch_size or len(jobs)
    for first in range(0, len(jobs), size):
        batch = jobs[first : first + size]
        if multirun.is_scheduled:
            queue = JobQueue(launcher)
            queue.submit(batch, first)
            for number, result in queue.results():
                failure = failure_of(result)
                progress.say(f"job {number}: {explain(failure) if failure else 'finished'}")
                yield number, result
        else:
            try:
                yield from enumerate(launcher.launch(batch, first), first)
            except BrokenProcessPool as error:
                cause = explain(error) if error.__cause__ else "one of its jobs was killed"
                lost = WorkerLostError(f"joblib stopped: {cause}")
                yield from ((number, lost) for number in range(first, first + len(batch)))


def _rows(
    store: Store, parent: Run, points: Sequence[dict[str, str]], results: dict[int, JobResult]
) -> list[_Row]:
    """The best first. A job whose answer was lost may still have finished."""
    children = {int(run.data.tags["job"]): run for run in store.children(parent.id, "job")}
    rows = []
    for number, point in enumerate(points):
        result, child = results[number], children.get(number)
        run_id = child.info.run_id if child and child.info.lifecycle_stage == "active" else None
        failure = failure_of(result)
        if failure is None:
            assert isinstance(result, JobReturn)
            assert result.hydra_cfg is not None
            folder = Path(job_folder(result.hydra_cfg.hydra))
        elif child and child.info.status == "FINISHED":
            folder = Path(child.data.tags["folder"])
        else:
            reason = hide_password(explain(failure)).partition("\n")[0]
            rows.append(_Row(number, point, run_id, error=reason))
            continue
        metrics, days = main_results(folder)
        manifest = run_folder.read_manifest(folder)
        basis = (manifest["profile_digest"], *manifest["period"]) if "period" in manifest else ()
        notes = caveats(folder)
        rows.append(_Row(number, point, run_id, headline(metrics), days, notes, billed_on=basis))
    by_score = _are_other_sites(rows)
    return sorted(rows, key=lambda r: (0, *standing(r.figures, by_score)) if r.figures else (1,))


def _are_other_sites(rows: Sequence[_Row]) -> bool:
    """Bills of other data or days say nothing of which controller did better."""
    return len({row.billed_on for row in rows if row.billed_on}) > 1


def _report(rows: Sequence[_Row]) -> str:
    labels = {"job": [str(row.number) for row in rows]}
    labels |= {literal(key): [literal(row.point[key]) for row in rows] for key in rows[0].point}
    days = list(dict.fromkeys(row.days for row in rows if row.days))
    if len(days) > 1:
        labels["days"] = [row.days for row in rows]
    if any(row.error for row in rows):
        labels["outcome"] = ["failed" if row.error else "finished" for row in rows]
    on_days = f" on {days[0]}" if len(days) == 1 else ""
    notes = list(dict.fromkeys(note for row in rows for note in row.notes))
    if _are_other_sites(rows):
        notes.insert(0, "The jobs differ in their data or days, so their scores rank them.")
        if any(row.figures and "score" not in row.figures for row in rows):
            notes.insert(1, "Those with no score are not ranked: add `bound` to their references.")
    parts = [
        f"## Grid of {len(rows)} jobs, the best{on_days} first",
        " ".join(notes),
        headline_table(labels, [row.figures or {} for row in rows]),
        *(f"Job {row.number} failed: {literal(row.error)}" for row in rows if row.error),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _record(store: Store, parent: Run, rows: Sequence[_Row], report: str) -> None:
    """The parent shows its best job's figures."""
    for row in rows:
        if row.run_id:  # the page for comparing runs opens on the first parameters that differ
            names = short_names(list(row.point))
            point = {names[key]: value for key, value in row.point.items()}
            store.run(row.run_id).log_params({"grid": point})
    by_score = _are_other_sites(rows)
    ranked = [row for row in rows if row.figures and ("score" in row.figures or not by_score)]
    store.log_ranks([row.run_id for row in ranked])
    save_grid_view(store, parent.id, "rank")
    best, tags = rows[0], {}
    if best.figures and best in ranked:
        parent.log_metrics(best.figures)
        label = literal(describe(best.point)) or f"job {best.number}"
        report = f"**Best on {best.days}: {label}, with {in_words(best.figures)}.**\n\n{report}"
        tags["scored_on"] = best.days
    parent.set_tags(tags | as_description(report))
