"""A worker runs every cell that is unfinished and that no other worker holds."""

import resource
import sys
import time
from collections.abc import Sequence

from filelock import FileLock, Timeout

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.common.progress import say
from gridmimic.data.profile import Profile
from gridmimic.paper.study.cells import Cell
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case


def work(cells: Sequence[Cell], profile: Profile, parent_id: str, n_workers: int) -> None:
    for number, cell in enumerate(cells, 1):
        try:
            # The system releases this lock if its holder is killed.
            with FileLock(cell.folder.parent / ".locks" / cell.folder.name, blocking=False):
                if not cell.is_finished:
                    say(f"cell {number} of {len(cells)}: {cell.name}")
                    _run(cell, profile, parent_id, n_workers)
        except Timeout:
            continue
        except InputError as error:  # such as a training that diverges; the other cells go on
            say(f"cell {number} failed: {error}")


def _run(cell: Cell, profile: Profile, parent_id: str, n_workers: int) -> None:
    # Not at the top, so that the worker's supervisor stays small.
    from gridmimic.workflow.runs.sequence import run_stages, tracked_run

    started, cpu_started = time.perf_counter(), time.process_time()
    placed = {
        "n_workers": cell.config["n_workers"] or n_workers,
        "tracking": cell.config["tracking"] | {"run_name": cell.name},
    }
    case = load_case(read_settings(cell.config | placed), profile)
    with tracked_run(case, parent_id=parent_id, tags={"study_part": cell.part}) as run:
        run_stages(case, run, brief=cell.part != "final")
        effort = {
            "seconds": time.perf_counter() - started,
            "cpu_seconds": time.process_time() - cpu_started,
            "peak_memory_mb": _peak_memory_mb(),
        }
        run.log_metrics({f"cell/{key}": value for key, value in effort.items()})
        write_json(cell.folder / "effort.json", effort)


def _peak_memory_mb() -> float:
    """Of this worker, so far."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
