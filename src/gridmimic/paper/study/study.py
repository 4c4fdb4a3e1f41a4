"""The study from start to end: plan the cells, launch the workers, write the results."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.types import HydraContext, RunMode

from gridmimic.common.errors import InputError
from gridmimic.common.progress import say, show, stage
from gridmimic.common.sections import read_section
from gridmimic.data.profile import Profile
from gridmimic.paper.study.cells import Cell, distinct, plan_cells
from gridmimic.paper.study.design import StudySettings
from gridmimic.paper.study.index import read_index, write_index
from gridmimic.paper.study.worker import work
from gridmimic.workflow.config.composing import CONF, Config, config_errors, register_files
from gridmimic.workflow.config.hiding import hiding_passwords, without_password
from gridmimic.workflow.config.overrides import with_needed_quotes
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.sweeps.launching import JobProgress, Multirun
from gridmimic.workflow.sweeps.processes import supervise
from gridmimic.workflow.tracking.markdown import as_description
from gridmimic.workflow.tracking.runs import Run
from gridmimic.workflow.tracking.store import open_store

# What the study varies, and the key that lists its values.
_AXES = {"microgrid": "study.microgrids", "policy": "study.policies"}


def run_study(overrides: Sequence[str], report_only: bool = False) -> None:
    overrides = [with_needed_quotes(without_password(item)) for item in overrides]
    with _multirun(overrides) as multirun:
        config = multirun.compose(overrides)
        study = read_section(StudySettings, config.pop("study"), "study")
        base = load_case(read_settings(config))
        folder, digest = base.settings.output_dir.absolute(), base.profile.digest()
        if report_only:
            cells = read_index(folder, digest)
        else:
            check_targets(base.settings)
            compose = functools.partial(_compose_cell, multirun, overrides)
            with stage("checking the cells", only_on_terminal=True):
                cells = plan_cells(study, compose, digest, folder / "cells")
            _warn_of_failed_conditions(cells, base.profile)
        for place in (folder, study.results_dir):
            place.mkdir(parents=True, exist_ok=True)
        with _parent_run(base) as parent:
            if not report_only:
                _finish_cells(multirun, study.n_jobs, distinct(cells), base, parent.id)
                write_index(folder, cells, digest)

            from gridmimic.paper.study.results import write_results

            parent.log_files(*write_results(cells, base, study))
            tables = (study.results_dir / "tables.md").read_text("utf-8")
            parent.set_tags(as_description(tables))
    show(tables)
    show(f"Results: {study.results_dir}\nMLflow run: {parent.name} (`gridmimic ui` shows it)")


@contextmanager
def _multirun(overrides: Sequence[str]) -> Iterator[Multirun]:
    for override in overrides:
        key, _, value = override.partition("=")
        if key in _AXES:
            raise InputError(f"the study varies {key}; write {_AXES[key]}=[{value}]")
        if key == "sweep":
            raise InputError(f"{override} is for `gridmimic run -m`")
    with hiding_passwords(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()
        with config_errors():
            config = loader.load_configuration("study", list(overrides), RunMode.RUN)
        config.hydra.mode = RunMode.MULTIRUN
        yield Multirun(HydraContext(loader, Callbacks(config)), config)


def _compose_cell(multirun: Multirun, overrides: Sequence[str], own: Sequence[str]) -> Config:
    """The user's keys win over a cell's, but a final cell keeps its tariff."""
    tariff = [item for item in own if item.startswith("tariff=")]
    config = multirun.compose(
        [*(register_files(item, [*own, *overrides]) for item in own), *overrides, *tariff]
    )
    del config["study"]
    return config


def _warn_of_failed_conditions(cells: Sequence[Cell], profile: Profile) -> None:
    for cell in {cell.labels["microgrid"]: cell for cell in cells}.values():
        load_case(read_settings(cell.config), profile).warn_of_failed_conditions()


@contextmanager
def _parent_run(base: Case) -> Iterator[Run]:
    """One run above all the cells of this folder and data, however often the study is resumed."""
    tracking, folder = base.settings.tracking, base.settings.output_dir.absolute()
    store = open_store(tracking)
    key = hashlib.sha256(bytes(folder) + base.profile.digest().encode()).hexdigest()[:8]
    earlier = store.client.search_runs([store.experiment_id], f"tags.case_study = '{key}'")
    run_id = earlier[0].info.run_id if earlier else None
    tags = {"case_study": key, "folder": str(folder)}
    with store.start_run(tracking.run_name or f"study {key}", tags=tags, run_id=run_id) as run:
        try:
            yield run
        finally:
            store.close_abandoned_runs()


def _finish_cells(
    multirun: Multirun, n_jobs: int, cells: Sequence[Cell], base: Case, parent_id: str
) -> None:
    progress = JobProgress("cells", len(cells), lambda: _n_finished(cells))
    say(f"{progress.count()} of {len(cells)} cells are finished")
    if waiting := [cell for cell in cells if not cell.is_finished]:
        count = min(n_jobs, len(waiting))
        job = functools.partial(_supervise, multirun, count, waiting, base.profile, parent_id)
        multirun.launch(job, count, base.settings.output_dir.absolute(), progress)
    if left := [cell for cell in cells if not cell.is_finished]:
        raise InputError(
            f"{len(left)} of {len(cells)} cells failed or are held by another command, the "
            f"first being `{left[0].name}`; the same command resumes"
        )


def _n_finished(cells: Sequence[Cell]) -> int:
    return sum(cell.is_finished for cell in cells)


def _supervise(
    multirun: Multirun, n_jobs: int, cells: Sequence[Cell], profile: Profile, parent_id: str, _: int
) -> None:
    job = functools.partial(work, cells, profile, parent_id, multirun.cores_per_job(n_jobs))
    supervise(job, lambda: _n_finished(cells))
