"""`sweep=paper` from start to end: check, open the stores, launch the workers, sum up."""

import functools
import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from optuna.trial import TrialState

from gridmimic.common.errors import InputError
from gridmimic.common.progress import say, show, stage
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.settings import Settings, read_settings
from gridmimic.workflow.config.site_folders import find_sites
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.sweeps.fleet.running import first_valid
from gridmimic.workflow.sweeps.fleet.trials import usable_sites
from gridmimic.workflow.sweeps.launching import JobProgress, Multirun
from gridmimic.workflow.sweeps.options import SearchSettings
from gridmimic.workflow.sweeps.processes import supervise
from gridmimic.workflow.sweeps.shared_study import SharedStudy, claim, require_own_database
from gridmimic.workflow.sweeps.space import (
    Point,
    Space,
    as_overrides,
    inner_words,
    probes,
    read_space,
)
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.sweeps.winner import has_ended, winner_folders
from gridmimic.workflow.tracking.passwords import hide_password
from gridmimic.workflow.tracking.store import open_store, tracking_uri


def run_search(multirun: Multirun, arguments: Sequence[str]) -> None:
    settings = multirun.settings(SearchSettings)
    space, fixed = read_space(settings.params or {}, arguments, multirun.context.config_loader)
    sites = find_sites(Path(settings.sites), settings.leave_out) if settings.sites else {}
    first, point = _probe(multirun, space, fixed, sites)
    if first.retrain.model:
        raise InputError("retrain.model cannot be set in a sweep: retrain with its winner's keys")
    if sites:
        sites, facts = usable_sites(multirun, sites, [*fixed, *as_overrides(point)])
        first = _settings_at(multirun, fixed, point, sites)
    base = load_case(first)
    if "bill" in settings.objectives and not base.is_backtest:
        raise InputError("a search for the lowest bill needs a split by date: add experiment=site")
    base.warn_of_failed_conditions()
    if not sites:
        facts = [base.profile.digest(), identity(base.settings.config)]
    digest = _digest([*facts, space, settings.objectives])
    name = settings.study_name or f"{multirun.preset}-{digest[:8]}"
    spec = SearchSpec(multirun, settings, space, fixed, base, name, sites=sites)
    require_own_database(settings.storage, tracking_uri(base.settings.tracking))
    store = open_store(base.settings.tracking)
    study = spec.open_study()
    claim(study, digest, base.settings.output_dir.absolute())

    from gridmimic.workflow.sweeps.fleet.winner import summarise_fleet
    from gridmimic.workflow.sweeps.records import TrialRecorder
    from gridmimic.workflow.sweeps.summary import summarise

    run_name = base.settings.tracking.run_name or f"sweep {name}"
    earlier_id = study.optuna.user_attrs.get("mlflow_run_id")
    if not (earlier_id and store.has_run(earlier_id)):  # it may be deleted, or in another store
        earlier_id = None
    tags = {"study": name, "storage": hide_password(settings.storage), "folder": str(study.folder)}
    with store.start_run(run_name, tags=tags, run_id=earlier_id) as parent:
        if earlier_id is None:
            parent.log_params({"search": {key.lstrip("+"): each for key, each in space.items()}})
            study.optuna.set_user_attr("mlflow_run_id", parent.id)
        spec = replace(spec, parent_id=parent.id)
        recorder = TrialRecorder(study, store, parent.id)
        recorder.save_view()
        recorder.catch_up()
        progress = f"{study.n_started()} of {study.total} trials so far"
        say(f"study {name}: {progress}, in {study.folder}")
        try:
            _launch(spec, study)
        finally:
            with suppress(Exception):  # the cause matters more; the next command tries again
                recorder.catch_up()
                store.close_abandoned_runs()
        recorder.rank()
        if sites:
            report = summarise_fleet(spec, study, parent)
        else:
            with stage("summing up", only_on_terminal=True):
                report = summarise(spec, study, store, parent)
        show(report)


def _probe(
    multirun: Multirun, space: Space, fixed: Sequence[str], sites: Mapping[str, Path]
) -> tuple[Settings, Point]:
    """A point, and the settings there. Refuses a space in which no probed point works."""
    valid: list[tuple[Settings, Point]] = []
    errors = []
    for index, point in enumerate(probes(space)):
        if valid and index >= 2:
            break
        try:
            valid.append((_settings_at(multirun, fixed, point, sites), point))
            working = point
        except InputError as error:
            errors.append(error)
    if not valid:
        raise errors[0]
    for key, word in inner_words(space):  # any word in a list may be misspelt, not only its ends
        try:
            _settings_at(multirun, fixed, {**working, key: word}, sites)
        except InputError as error:
            errors.append(error)
    if errors:
        say(f"warning: some trials may fail: {errors[0]}")
    return valid[0]


def _settings_at(
    multirun: Multirun, fixed: Sequence[str], point: Point, sites: Mapping[str, Path]
) -> Settings:
    if sites:
        return first_valid(multirun, sites, [*fixed, *as_overrides(point)])
    settings = read_settings(multirun.compose([*fixed, *as_overrides(point)]))
    check_targets(settings)
    return settings


def _launch(spec: SearchSpec, study: SharedStudy) -> None:
    n_tasks = max(study.total - study.n_started(), 0) + len(study.trials(TrialState.RUNNING))
    n_tasks += sum(not has_ended(folder) for folder in winner_folders(spec, study).values())
    if n_tasks:
        n_jobs = min(spec.settings.n_jobs, n_tasks)
        progress = JobProgress("trials begun", study.total, study.n_started)
        spec.multirun.launch(functools.partial(_supervise, spec), n_jobs, study.folder, progress)


def _supervise(spec: SearchSpec, _: int) -> None:
    supervise(functools.partial(_work, spec), lambda: spec.open_study().n_started())


def _work(spec: SearchSpec) -> None:
    from gridmimic.workflow.sweeps.worker import work  # the supervisor stays small

    work(spec)


def _digest(facts: list[object]) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode()).hexdigest()
