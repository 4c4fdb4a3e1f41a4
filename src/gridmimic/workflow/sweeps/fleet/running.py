"""A fleet from start to end: check, open the parent run, launch the workers, sum up."""

import functools
import json
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from joblib import cpu_count

from gridmimic.common import progress
from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.workflow.config.settings import Settings, read_settings
from gridmimic.workflow.config.site_folders import data_of, find_sites
from gridmimic.workflow.config.targets import check_targets
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.sweeps.fleet.jobs import STATES, Fleet, SiteJob, site_config
from gridmimic.workflow.sweeps.grid import grid_jobs, points_of
from gridmimic.workflow.sweeps.launching import JobProgress, Multirun
from gridmimic.workflow.sweeps.options import FleetSettings
from gridmimic.workflow.sweeps.processes import supervise
from gridmimic.workflow.tracking.runs import Store
from gridmimic.workflow.tracking.store import open_store

FORMAT_VERSION = 1

_MANIFEST = "fleet.json"
_SCHEDULED_JOBS = 16


def run_fleet(multirun: Multirun, arguments: Sequence[str]) -> None:
    settings = multirun.settings(FleetSettings)
    sites = find_sites(Path(settings.sites), settings.leave_out)
    variants = grid_jobs(arguments, multirun.context.config_loader)
    folder, name = Path(multirun.config.hydra.sweep.dir), Path(settings.sites).resolve().name
    report, error = run_sites(
        multirun, sites, variants, folder, f"sites in {name}", settings.n_jobs
    )
    progress.show(report)
    if error:
        raise InputError(error)


def run_sites(
    multirun: Multirun,
    sites: Mapping[str, Path],
    variants: Sequence[Sequence[str]],
    folder: Path,
    name: str,
    n_workers: int | None,
) -> tuple[str, str]:
    """Each site with each list of overrides. Return the report, and what to say of failures."""
    with progress.stage("checking the settings", only_on_terminal=True):
        checked = [first_valid(multirun, sites, each) for each in variants]
        tracking = checked[0].tracking
        store = open_store(tracking)
    jobs = [
        SiteJob(site, file, overrides, point)
        # The largest first, so that no worker is left alone with one at the end.
        for site, file in sorted(sites.items(), key=lambda item: -_size(item[1]))
        for overrides, point in zip(variants, points_of(variants), strict=True)
    ]
    n_workers = min(n_workers or _usual_workers(multirun), len(jobs))
    folder, name = folder.absolute(), tracking.run_name or name
    tags = {"fleet": name, "folder": str(folder)}
    with (
        run_folder.lock(folder),
        store.start_run(name, tags=tags, run_id=_earlier_run(folder, store)) as parent,
    ):
        write_json(
            folder / _MANIFEST, {"format_version": FORMAT_VERSION, "mlflow_run_id": parent.id}
        )
        for path in (folder / STATES).glob("*.json"):  # locks stay: a scheduler's jobs live on
            path.unlink(missing_ok=True)
        fleet = Fleet(multirun, folder, jobs, n_workers, parent.id)
        progress.say(f"{name}: {len(sites)} sites on {n_workers} workers, in {folder}")
        try:
            ended = JobProgress("runs", len(jobs), fleet.n_ended)
            multirun.launch(functools.partial(_supervise, fleet), n_workers, folder, ended)
        finally:
            with suppress(Exception):  # the cause matters more
                store.close_abandoned_runs()

        from gridmimic.workflow.sweeps.fleet.summary import summarise

        with progress.stage("summing up", only_on_terminal=True):
            report = summarise(fleet, store, parent)
        failed = [(job, state.error) for job in jobs if (state := fleet.state_of(job)).error]
        shutil.rmtree(folder / STATES, ignore_errors=True)
    report = f"\n{report}\nFolder: {folder}\nMLflow run: {name} (`gridmimic ui` shows it)"
    if not failed:
        return report, ""
    job, reason = failed[0]
    return report, f"{len(failed)} of {len(jobs)} runs failed; {job.name}: {reason}"


def first_valid(multirun: Multirun, sites: Mapping[str, Path], variant: Sequence[str]) -> Settings:
    """A fault that every site has is the command's, and is refused before any work."""
    errors = []
    for site, file in sites.items():
        try:
            settings = read_settings(site_config(multirun, site, file, variant))
        except InputError as error:
            errors.append(error)
        else:
            check_targets(settings)
            return settings
    raise errors[0]


def _size(file: Path) -> int:
    try:
        return sum(path.stat().st_size for path in data_of(file))
    except (InputError, OSError):  # its job will say so
        return 0


def _usual_workers(multirun: Multirun) -> int:
    if multirun.is_scheduled:
        return _SCHEDULED_JOBS
    n_jobs = multirun.config.hydra.launcher.get("n_jobs", 1)
    return n_jobs if n_jobs > 0 else cpu_count()


def _earlier_run(folder: Path, store: Store) -> str | None:
    path = folder / _MANIFEST
    if not path.exists():
        if taken := [*folder.glob("fleet.*"), *folder.glob("sites"), *run_folder.outputs(folder)]:
            raise InputError(f"output_dir {folder} is no fleet's folder, but has {taken[0].name}")
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version, run_id = manifest["format_version"], str(manifest["mlflow_run_id"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format {version}; this gridmimic reads {FORMAT_VERSION}")
    return run_id if store.has_run(run_id) else None


def _supervise(fleet: Fleet, _: int) -> None:
    supervise(fleet.work, fleet.n_ended)
