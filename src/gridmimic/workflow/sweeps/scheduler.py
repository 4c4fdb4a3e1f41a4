"""Jobs of Hydra's submitit launcher, followed one by one.

The launcher itself waits for them in order, and gives up on all at the first that does not return.
"""

import re
import time
from collections.abc import Iterator, Sequence
from typing import Any
from unittest.mock import patch

from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher

from gridmimic.common.errors import InputError
from gridmimic.workflow.sweeps.processes import WorkerLostError

JobResult = JobReturn | BaseException

_POLL_SECONDS = 0.5
_ERROR_LINE = re.compile(r"^.*(?:\w+Error\b|No module named|No such file).*", re.MULTILINE)


class JobQueue:
    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher
        self._jobs: dict[int, Any] = {}

    @property
    def n_jobs(self) -> int:
        return len(self._jobs)

    def submit(self, overrides: Sequence[Sequence[str]], first: int) -> None:
        """One job for each list of overrides, numbered from `first`."""
        try:
            # So the launcher returns each job at once, where it would return its result.
            with patch("submitit.Job.results", lambda job: [job]):
                self._jobs.update(enumerate(self._launcher.launch(overrides, first), first))
        except Exception as error:
            raise InputError(f"hydra/launcher cannot start the jobs: {error}") from error

    def results(self) -> Iterator[tuple[int, JobResult]]:
        """Each job's number and what became of it, as it ends. More may be submitted meanwhile."""
        while self._jobs:
            for number in [number for number, job in self._jobs.items() if job.done()]:
                yield number, _result_of(self._jobs.pop(number))
            time.sleep(_POLL_SECONDS if self._jobs else 0)


def _result_of(job: Any) -> JobResult:
    from submitit.core.utils import FailedJobError, UncompletedJobError

    lost = WorkerLostError(f"job {job.job_id} was killed, cancelled or out of time")
    try:
        returned = job.result()
    except UncompletedJobError as error:
        # With no answer, a job that Python did start was killed. Any other never could have run.
        has_started = "Starting with" in (job.stdout() or "")
        told = str(error) if isinstance(error, FailedJobError) or not has_started else ""
        causes = _ERROR_LINE.findall(told)
        if not causes or UncompletedJobError.__name__ in causes[-1]:  # submitit's own time limit
            return lost
        return InputError(f"job {job.job_id} failed: {causes[-1].strip()}; see {job.paths.stderr}")
    return lost if isinstance(failure_of(returned), UncompletedJobError) else returned


def failure_of(result: JobResult) -> BaseException | None:
    if isinstance(result, BaseException):
        return result
    # The public property would print a second message.
    return result._return_value if result.status == JobStatus.FAILED else None
