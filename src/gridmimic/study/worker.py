"""A worker runs every cell that is unfinished and that no other worker holds."""

import resource
import sys
import time
from collections.abc import Sequence

from filelock import FileLock, Timeout

from gridmimic.config.settings import read_settings
from gridmimic.errors import InputError
from gridmimic.evaluation.comparison import compare
from gridmimic.experiments.case import Case, load_case
from gridmimic.experiments.references import evaluate_all, evaluation_scenarios
from gridmimic.experiments.report import log_results, report_evaluation, write_scenarios
from gridmimic.experiments.sequence import log_demonstrations, log_history, tracked_run
from gridmimic.experiments.stages import demonstrate, train
from gridmimic.files import write_json
from gridmimic.profiles.profile import Profile
from gridmimic.study.cells import Cell
from gridmimic.tracking.runs import Run


def work(cells: Sequence[Cell], profile: Profile, parent_id: str, n_workers: int) -> None:
    for number, cell in enumerate(cells, 1):
        try:
            # The system releases this lock if its holder is killed.
            with FileLock(cell.folder.parent / ".locks" / cell.folder.name, blocking=False):
                if not cell.is_finished:
                    print(
                        f"cell {number} of {len(cells)}: {cell.name}", file=sys.stderr, flush=True
                    )
                    _run(cell, profile, parent_id, n_workers)
        except Timeout:
            continue
        except InputError as error:  # such as a training that diverges; the other cells go on
            print(f"cell {number} failed: {error}", file=sys.stderr, flush=True)


def _run(cell: Cell, profile: Profile, parent_id: str, n_workers: int) -> None:
    started, cpu_started = time.perf_counter(), time.process_time()
    placed = {
        "n_workers": cell.config["n_workers"] or n_workers,
        "tracking": cell.config["tracking"] | {"run_name": cell.name},
    }
    case = load_case(read_settings(cell.config | placed), profile)
    with tracked_run(case, parent_id=parent_id, tags={"study_part": cell.part}) as run:
        demonstrations = demonstrate(case)
        log_demonstrations(run, demonstrations)
        log_history(run, train(case, demonstrations, cell.folder / "policy"))
        if cell.part == "final":
            report_evaluation(case, run)
        else:
            _report_briefly(case, run)
        effort = {
            "seconds": time.perf_counter() - started,
            "cpu_seconds": time.process_time() - cpu_started,
            "peak_memory_mb": _peak_memory_mb(),
        }
        run.log_metrics({f"cell/{key}": value for key, value in effort.items()})
        write_json(cell.folder / "effort.json", effort)


def _report_briefly(case: Case, run: Run) -> None:
    """Without trajectories, plots and an MLflow model, which would take as long as the rest."""
    folder = case.settings.output_dir
    evaluations = evaluate_all(case, folder / "policy", evaluation_scenarios(case))
    metrics = compare(evaluations)
    log_results(run, metrics)
    write_scenarios(evaluations, folder)
    write_json(folder / "metrics.json", metrics)


def _peak_memory_mb() -> float:
    """Of this worker, so far."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6
