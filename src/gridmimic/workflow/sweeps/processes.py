"""A worker in a process of its own, started again when it is killed."""

import os
from collections.abc import Callable

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.externals.loky.process_executor import TerminatedWorkerError

from gridmimic.common.errors import InputError
from gridmimic.common.parallel import exit_with_parent
from gridmimic.common.progress import SHARED_TERMINAL, say
from gridmimic.common.startup import collect_garbage_less

_ATTEMPTS_WITHOUT_PROGRESS = 3


class WorkerLostError(InputError):
    """A job ended without an answer: killed, out of memory or out of time."""


def in_own_process(work: Callable[[], None]) -> None:
    """So that a crash takes neither the job with it nor, under joblib, all the other jobs."""
    variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", SHARED_TERMINAL), "1")
    pool = ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),), env=variables)
    future = pool.submit(work)
    try:
        future.result()
    except TerminatedWorkerError as error:
        raise WorkerLostError("a worker was killed, perhaps for lack of memory") from error
    except (BrokenProcessPool, ImportError) as error:  # another would do no better
        raise InputError(f"a worker cannot start: {explain(error)}") from error
    finally:
        pool.shutdown(kill_workers=not future.done())


def explain(error: BaseException) -> str:
    if isinstance(error, BrokenProcessPool) and error.__cause__:  # the worker's traceback
        return str(error.__cause__).strip('"\n').splitlines()[-1]
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _start_worker(parent_pid: int) -> None:
    collect_garbage_less()
    exit_with_parent(parent_pid)


class Retries:
    """Lost workers are replaced for as long as `progress` grows between one loss and the next."""

    def __init__(self, progress: Callable[[], int]) -> None:
        self._progress = progress
        self._reached: list[int] = []

    def record(self, loss: WorkerLostError) -> InputError | None:
        """The error to give up with, or None to try again."""
        self._reached.append(self._progress())
        if self._reached.count(self._reached[-1]) == _ATTEMPTS_WITHOUT_PROGRESS:
            return InputError(f"{loss}, again and again; the same command resumes")
        say(f"{loss}; starting another")
        return None


def retry_lost(work: Callable[[], None], progress: Callable[[], int]) -> None:
    """Start `work` again whenever its worker is lost, unless `progress` has stopped growing."""
    retries = Retries(progress)
    while True:
        try:
            return work()
        except WorkerLostError as loss:
            if error := retries.record(loss):
                raise error from loss


def supervise(work: Callable[[], None], progress: Callable[[], int]) -> None:
    retry_lost(lambda: in_own_process(work), progress)
