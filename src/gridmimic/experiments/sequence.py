"""One run from end to end: its folder, its MLflow record, and the stages in between."""

import math
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from gridmimic.experiments import run_folder
from gridmimic.experiments.case import Case
from gridmimic.experiments.report import report_evaluation, write_history
from gridmimic.experiments.run_folder import Metrics
from gridmimic.experiments.stages import Demonstrations, History, OnEpoch, demonstrate, train
from gridmimic.tracking.runs import Run
from gridmimic.tracking.store import hide_password, open_store


@dataclass(frozen=True)
class Result:
    folder: Path
    run_id: str
    metrics: Metrics


def run_case(
    case: Case,
    label: str = "",
    parent_id: str | None = None,
    tags: Mapping[str, str] | None = None,
    on_epoch: OnEpoch | None = None,
) -> Result:
    """Demonstrate, train and evaluate, into `output_dir` and one MLflow run.

    `label` says in the run's name what sets it apart. `on_epoch` may raise to stop the run.
    """
    folder = case.settings.output_dir
    with tracked_run(case, label, parent_id, tags) as run:
        _announce("demonstrations")
        demonstrations = demonstrate(case)
        log_demonstrations(run, demonstrations)

        def log_epoch(epoch: int, values: dict[str, float]) -> None:
            log_history(run, [values])
            if on_epoch is not None:
                on_epoch(epoch, values)

        _announce(f"training policy={case.settings.policy.name}")
        write_history(train(case, demonstrations, folder / "policy", log_epoch), folder)
        _announce(f"evaluation on {case.settings.evaluation.days} days")
        metrics = report_evaluation(case, run)
    return Result(folder, run.id, metrics)


@contextmanager
def tracked_run(
    case: Case, label: str = "", parent_id: str | None = None, tags: Mapping[str, str] | None = None
) -> Iterator[Run]:
    """Claim `output_dir` and open an MLflow run. On success, the folder's files are stored too."""
    settings, folder = case.settings, case.settings.output_dir
    run_folder.check_folder(folder)
    store = open_store(settings.tracking)
    # The token tells apart runs whose settings are equal.
    words = [settings.policy.name, label, f"#{uuid.uuid4().hex[:4]}"]
    name = settings.tracking.run_name or " ".join(filter(None, words))
    tracking = settings.config["tracking"] | {"uri": hide_password(settings.tracking.uri)}
    config = settings.config | {"output_dir": str(folder), "tracking": tracking}
    with store.start_run(name, parent_id, tags) as run:
        run.log_params(config)
        facts = {"gridmimic": version("gridmimic"), "profile_digest": case.profile.digest()}
        run.set_tags(facts | {"folder": str(folder.absolute())})
        run_folder.start(folder, config, name=name, mlflow_run_id=run.id, **facts)
        yield run
        run.log_files(*run_folder.outputs(folder))
        run_folder.finish(folder)


def log_demonstrations(run: Run, demonstrations: Demonstrations) -> None:
    run.set_tags({"dataset_digest": demonstrations.train.digest})
    for part, dataset in demonstrations._asdict().items():
        run.log_dataset(f"demonstrations-{part}", dataset.digest, dataset.folder, part)
    run.log_metrics({f"dataset/{key}": n for key, n in demonstrations.train.summary.items()})


def log_history(run: Run, history: History) -> None:
    for values in history:
        curves = {
            f"training/{key}": value
            for key, value in values.items()
            if key != "step" and value is not None and math.isfinite(value)
        }
        run.log_metrics(curves, step=int(values["step"]))


def _announce(stage: str) -> None:
    print(f"{stage} ...", file=sys.stderr, flush=True)
