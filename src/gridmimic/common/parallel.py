"""An ordered map over scenarios on several processes."""

import functools
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from gridmimic.common.errors import InputError
from gridmimic.common.progress import SHARED_TERMINAL, bar
from gridmimic.common.startup import collect_garbage_less

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_AHEAD_PER_WORKER = 4
_IDLE_SECONDS = 60
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS")


def map_scenarios(
    function: Callable[[Item], Result],
    scenarios: Sequence[Item],
    n_workers: int | None,
    description: str | None = None,
) -> Iterator[Result]:
    """Yield `function(scenario)` in order, holding only a few results at a time.

    `n_workers` of None or -1 takes every core, and 1 stays in this process. A description
    labels a progress bar, shown on a terminal.
    """
    n_workers = count_workers(n_workers)
    if n_workers == 1 or len(scenarios) <= 1:
        results: Iterator[Result] = map(function, scenarios)
    else:
        results = _map_on_pool(function, scenarios, n_workers)
    with bar(description, len(scenarios)) as progress:
        for result in results:
            progress.update()
            yield result


@contextmanager
def meanwhile(function: Callable[[], object], n_workers: int | None) -> Iterator[None]:
    """Call `function` in a worker during the block, and wait for it. One worker skips it."""
    n_workers = count_workers(n_workers)
    if n_workers == 1:
        yield
        return
    with _working(n_workers) as pool:
        future = pool.submit(function)
        yield
        future.result()


@contextmanager
def thread_map(n_workers: int | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """An ordered `map` on threads, for short kernels that release the interpreter's lock."""
    n_threads = count_workers(n_workers)
    with ThreadPoolExecutor(n_threads) as threads:
        yield map if n_threads == 1 else threads.map


def count_workers(n_workers: int | None) -> int:
    if n_workers is None or n_workers == -1:
        return cpu_count()
    if n_workers < 1:
        raise InputError(f"n_workers must be at least 1, or -1 for every core, not {n_workers}")
    return n_workers


def _map_on_pool(
    function: Callable[[Item], Result], scenarios: Sequence[Item], n_workers: int
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    with _working(n_workers) as pool:
        for scenario in scenarios:
            pending.append(pool.submit(function, scenario))
            if len(pending) >= _TASKS_AHEAD_PER_WORKER * n_workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def _working(n_workers: int) -> Iterator[ProcessPoolExecutor]:
    pool = _pool(n_workers)
    try:
        yield pool
    except BaseException:
        # After an error or Ctrl-C nobody wants the rest, and the pool itself may be broken.
        _pool.cache_clear()
        pool._work_ids.queue.clear()  # or loky's own thread trips over the tasks that it drops
        pool.shutdown(kill_workers=True)
        raise


@functools.lru_cache(maxsize=1)
def _pool(n_workers: int) -> ProcessPoolExecutor:
    # Kept between maps, because a worker takes a second or two to load its kernels. Loky neither
    # forks nor re-imports the main script, so workers inherit no torch and no threads.
    return ProcessPoolExecutor(
        n_workers,
        timeout=_IDLE_SECONDS,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=dict.fromkeys((*_THREAD_VARIABLES, SHARED_TERMINAL), "1"),
    )


def _start_worker(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    exit_with_parent(parent_pid)
    collect_garbage_less()


def exit_with_parent(parent_pid: int) -> None:
    """End this process soon after its parent, even if that is killed without warning."""

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
