"""The one sequence of every run, trial, study cell and pipeline: demonstrate, train, evaluate."""

import copy
import math
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from gridmimic.common import progress
from gridmimic.workflow.runs import run_folder, stages
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.deploying import deploy_best
from gridmimic.workflow.runs.headline import headline, in_words, main_results, model_params
from gridmimic.workflow.runs.learning_plot import learning_plot
from gridmimic.workflow.runs.report import brief_report, report_evaluation
from gridmimic.workflow.runs.result import Result, load_run
from gridmimic.workflow.runs.retraining import judge_retraining
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.runs.seen_days import training_days
from gridmimic.workflow.runs.stages import Demonstrations, History, OnEpoch
from gridmimic.workflow.runs.stopwatch import Stopwatch
from gridmimic.workflow.tracking.markdown import as_description
from gridmimic.workflow.tracking.passwords import set_password_aside
from gridmimic.workflow.tracking.runs import Run
from gridmimic.workflow.tracking.store import open_store
from gridmimic.workflow.tracking.views import NO_RESULT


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
    with tracked_run(case, label, parent_id, tags) as run:
        run_stages(case, run, on_epoch=on_epoch)
    return load_run(case.settings.output_dir)


def run_stages(
    case: Case,
    run: Run,
    *,
    brief: bool = False,
    on_epoch: OnEpoch | None = None,
    stopwatch: Stopwatch | None = None,
    demonstrate: Callable[[Case], Demonstrations] = stages.demonstrate,
    train: Callable[[Case, Demonstrations, Path, OnEpoch], History] = stages.train,
) -> Metrics:
    """Fill a run that `tracked_run` has opened.

    A `brief` one, of which there are many, is silent and has no plots, trajectories or model.
    DVC passes its own `demonstrate` and `train`, which fetch what its earlier stages made.
    """
    case = in_draft(case)
    folder, timing = case.settings.output_dir, (stopwatch or Stopwatch()).timing

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        with timing(name), nullcontext() if brief else progress.stage(name):
            yield

    def log_epoch(epoch: int, values: dict[str, float]) -> None:
        with timing("tracking"):
            log_history(run, [values])
            if on_epoch is not None:
                on_epoch(epoch, values)

    with stage("demonstrations"):
        demonstrations = demonstrate(case)
    log_demonstrations(run, demonstrations)
    run_folder.note(folder, demonstrations=_names(demonstrations))
    if case.is_backtest:
        run_folder.note(folder, **training_days(case))

    with stage(f"training policy={case.settings.policy.name}"):
        history = train(case, demonstrations, folder / "policy", log_epoch)
    if not brief and case.settings.policy.output == "levels":
        with stage("choosing what to deploy"):
            run.set_tags({"deployed": deploy_best(case, folder).chosen})
    if not brief:
        from gridmimic.workflow.tracking.registry import log_policy_model  # imports MLflow

        log_policy_model(
            run, folder / "policy", model_params(case.settings.config, folder / "policy")
        )

    with stage(f"evaluation on {case.settings.evaluation.days} days"):
        if brief:
            return report_evaluation(case, run, brief=True)
        with learning_plot(case, history):
            metrics = report_evaluation(case, run)
    if case.deployed or case.settings.retrain.model:
        with stage("comparing with the deployed policy"):
            judge_retraining(case, run)
    return metrics


@contextmanager
def tracked_run(
    case: Case,
    label: str = "",
    parent_id: str | None = None,
    tags: Mapping[str, str] | None = None,
    title: str = "",
) -> Iterator[Run]:
    """Lock `output_dir` and open an MLflow run. The block writes its files through `in_draft`.

    On success they are stored in the run, and replace those of an earlier run in the folder.
    """
    settings, folder = case.settings, case.settings.output_dir
    run_folder.check_folder(folder)
    store = open_store(settings.tracking)
    # The token tells apart runs whose settings are equal.
    words = [title or settings.policy.name, label, f"#{uuid.uuid4().hex[:4]}"]
    name = settings.tracking.run_name or " ".join(filter(None, words))
    tracking = settings.config["tracking"] | {"uri": set_password_aside(settings.tracking.uri)}
    config = settings.config | {"output_dir": str(folder), "tracking": tracking}
    facts = {"gridmimic": version("gridmimic"), "profile_digest": case.profile.digest()}
    all_tags = {**facts, "folder": str(folder.absolute()), **(tags or {})}
    with run_folder.lock(folder), store.start_run(name, parent_id, all_tags) as run:
        run.log_params(config)
        with run_folder.drafting(
            folder, config, name=name, mlflow_run_id=run.id, working_dir=str(Path.cwd()), **facts
        ) as draft:
            try:
                yield run
            except BaseException:
                run.log_metrics(NO_RESULT)
                raise
            if (draft / "metrics.json").exists():
                _sum_up(in_draft(case), run)
            run.log_files(*run_folder.outputs(draft))


def in_draft(case: Case) -> Case:
    """The case with its `output_dir` where the open run's files lie until they are whole."""
    moved = copy.copy(case)  # `replace` would drop the forecasters that it has fitted
    draft = run_folder.draft_of(case.settings.output_dir)
    object.__setattr__(moved, "settings", replace(case.settings, output_dir=draft))
    return moved


def _sum_up(case: Case, run: Run) -> None:
    """What one sees of a run without a click: its headline metrics, and its report."""
    results, days = main_results(case.settings.output_dir)
    figures = headline(results)
    run.log_metrics(figures, of_model=True)
    path = case.settings.output_dir / "report.md"
    report = path.read_text("utf-8") if path.exists() else brief_report(case, results)
    note = as_description(f"**On {days}: {in_words(figures)}.**\n\n{report}")
    run.set_tags({"scored_on": days} | note)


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


def _names(demonstrations: Demonstrations) -> dict[str, dict[str, str]]:
    return {
        part: {"digest": dataset.digest, "folder": str(dataset.folder.absolute())}
        for part, dataset in demonstrations._asdict().items()
    }
