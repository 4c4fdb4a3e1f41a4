"""A fleet's jobs, one for each site and variant, and the workers that take them in turn.

A worker lives for the whole fleet, since loading the libraries takes longer than many a site. It
holds a lock on its job, which the system frees if it is killed, so that another takes the job over.
"""

import hashlib
import json
import re
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.common.progress import say
from gridmimic.common.sources import source_digest
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.site_files import register_files
from gridmimic.workflow.config.site_folders import overrides_of
from gridmimic.workflow.config.targets import code_digest
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.checking import checked_case
from gridmimic.workflow.sweeps.launching import Multirun
from gridmimic.workflow.sweeps.processes import explain
from gridmimic.workflow.tracking.passwords import hide_password

STATES = ".jobs"

_MOST_ATTEMPTS = 2


@dataclass(frozen=True)
class SiteJob:
    """`point` has the values that set it apart from the site's other jobs."""

    site: str
    file: Path
    overrides: Sequence[str]
    point: dict[str, str]

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.point.items())

    @property
    def name(self) -> str:
        return f"{self.site} {self.label}".strip()

    @property
    def place(self) -> Path:
        """Of its run, within the fleet's folder."""
        slug = ",".join(f"{key}={value}" for key, value in self.point.items())
        is_safe = re.fullmatch(r"[\w.,=+-]{0,100}", slug)
        return Path("sites", self.site, slug if is_safe else _short_hash(slug))


@dataclass(frozen=True)
class JobState:
    """What this command has done about a job. It has ended once it has an `outcome`."""

    n_attempts: int = 0
    outcome: str = ""  # finished, unchanged or failed
    error: str = ""


def site_config(multirun: Multirun, site: str, file: Path, overrides: Sequence[str]) -> Config:
    """The command's overrides win over the site's own keys. A score needs the bound."""
    own = [register_files(each, overrides, "fleet-site") for each in overrides_of(file)]
    config = multirun.compose([*own, *overrides])
    if isinstance(names := config["evaluation"]["references"], list) and "bound" not in names:
        names.append("bound")
    retrain = config["retrain"]
    if retrain["model"]:
        retrain["model"] = f"{retrain['model']}-{re.sub(r'[^A-Za-z0-9_.-]', '-', site)}"
    if retrain["policy"]:
        retrain["policy"] = str(Path(str(retrain["policy"]), "sites", site))
    return config


@dataclass(frozen=True)
class Fleet:
    """All that a worker needs to know."""

    multirun: Multirun
    folder: Path
    jobs: Sequence[SiteJob]
    n_workers: int
    parent_id: str

    def state_of(self, job: SiteJob) -> JobState:
        path = self._path(job, "json")
        return JobState(**json.loads(path.read_bytes())) if path.exists() else JobState()

    def n_ended(self) -> int:
        return sum(bool(self.state_of(job).outcome) for job in self.jobs)

    def log_of(self, job: SiteJob) -> Path:
        return self.folder / job.place / "run.log"

    def work(self) -> None:
        """Take the jobs that no other worker has, then any that one of them dropped."""
        self.multirun.restore()
        for blocking in (False, True):
            for job in self.jobs:
                with suppress(Timeout), FileLock(self._path(job, "lock"), blocking=blocking):
                    if not (state := self.state_of(job)).outcome:
                        self._attempt(job, state.n_attempts + 1)

    def _attempt(self, job: SiteJob, number: int) -> None:
        started, path = time.monotonic(), self._path(job, "json")
        write_json(path, asdict(JobState(number)))
        try:
            if number > _MOST_ATTEMPTS:
                raise InputError("its worker was killed twice, perhaps for lack of memory or time")
            state = JobState(number, self._run(job))
        except Exception as error:  # the other sites go on
            state = JobState(number, "failed", hide_password(explain(error)).partition("\n")[0])
        write_json(path, asdict(state))
        result = f"failed: {state.error}" if state.error else state.outcome
        say(f"{job.name}: {result} ({time.monotonic() - started:.0f} s)")

    def _run(self, job: SiteJob) -> str:
        from gridmimic.workflow.runs.sequence import run_case  # the supervisor stays small

        folder = self.folder / job.place
        folder.mkdir(parents=True, exist_ok=True)
        with self.log_of(job).open("w", 1, "utf-8") as log, redirect_stderr(log):
            try:
                case = checked_case(self._config(job))
                digest = _digest(case)
                earlier = run_folder.read_manifest(folder) if run_folder.is_finished(folder) else {}
                if earlier.get("inputs_digest") == digest:
                    return "unchanged"
                run_case(case, parent_id=self.parent_id, tags={"site": job.site})
            except Exception:
                log.write(hide_password(traceback.format_exc()))
                raise
        run_folder.note(folder, inputs_digest=digest)
        return "finished"

    def _config(self, job: SiteJob) -> Config:
        config = site_config(self.multirun, job.site, job.file, job.overrides)
        config["output_dir"] = str(self.folder / job.place)
        config["tracking"]["run_name"] = job.name
        config["n_workers"] = config["n_workers"] or self.multirun.cores_per_job(self.n_workers)
        return config

    def _path(self, job: SiteJob, suffix: str) -> Path:
        return self.folder / STATES / f"{_short_hash(job.place.as_posix())}.{suffix}"


def _digest(case: Case) -> str:
    """Of all that decides a site's result: its data, its settings, and the code."""
    code = [source_digest(["workflow.runs.sequence"]), code_digest(case.settings)]
    facts = [case.profile.digest(), identity(case.settings.config), case.named_zone, code]
    return _short_hash(json.dumps(facts, sort_keys=True, default=repr))


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
