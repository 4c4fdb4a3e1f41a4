"""What a finished sweep leaves: a report, a table and figures, on its parent run too."""

import re
import shlex
import statistics
import textwrap
import warnings
from collections import Counter
from pathlib import Path

import polars as pl
from optuna.importance import get_param_importances
from optuna.trial import TrialState

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_csv, write_text
from gridmimic.evaluation.intervals import total_with_interval
from gridmimic.workflow.runs.headline import (
    headline,
    headline_table,
    in_words,
    main_results,
    model_params,
)
from gridmimic.workflow.runs.report import table_of
from gridmimic.workflow.runs.run_folder import is_finished, read_config, read_manifest, read_metrics
from gridmimic.workflow.sweeps.figures import plot_front, plot_history, plot_importances
from gridmimic.workflow.sweeps.records import headline_of
from gridmimic.workflow.sweeps.shared_study import SharedStudy, outcome_of, reason_of
from gridmimic.workflow.sweeps.space import describe, short_names, short_value
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.sweeps.winner import command_for, winner_folders
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.registry import model_of, register_model
from gridmimic.workflow.tracking.runs import Run, Store

_TRIALS_FOR_IMPORTANCES = 5
_TRIALS_SHOWN = 5
_LINE_WIDTH = 90


def record_trials(spec: SearchSpec, study: SharedStudy, parent: Run) -> str:
    """Write the table and the figures of the trials, and return the report's title."""
    trials, front, folder = study.trials(), study.front(), study.folder
    outcomes = Counter(map(outcome_of, trials))
    counts = ", ".join(f"{n} {outcome}" for outcome, n in outcomes.most_common())
    _write_trials(spec, study, folder / "trials.csv")
    parent.log_files(folder / "trials.csv")
    if not front:
        raise InputError(f"no trial finished ({counts}); {folder / 'trials.csv'} has the reasons")
    parent.log_metrics({f"trials/{outcome}": n for outcome, n in outcomes.items()})
    _draw(study, parent)
    return f"## Study {literal(spec.study_name)}: {len(trials)} trials, {counts}"


def summarise(spec: SearchSpec, study: SharedStudy, store: Store, parent: Run) -> str:
    title, front, folder = record_trials(spec, study, parent), study.front(), study.folder
    for trial in front:  # only these, to keep tracking a small part of a trial
        if is_finished(study.trial_folder(trial.number)):
            _model_in(store, study.trial_folder(trial.number))

    winner, seeds = front[0], winner_folders(spec, study)
    cost = spec.settings.cost_words
    is_synthetic = spec.base.settings.config["data"]["kind"] == "synthetic"
    data_note = "The data is synthetic." if is_synthetic else ""
    sections = [
        title,
        f"Best on validation days: trial {winner.number}, {cost} {winner.values[0]:.2f}",
        best_trials(study),
        _doubt(study) if spec.base.microgrid.demand_charges else "",
        " ".join(filter(None, [data_note, spec.base.forecast_note])),
    ]
    if n_broken := study.violations(winner):
        sections.append(
            f"Every trial broke limits. This one broke the fewest: {n_broken:.0f} steps."
        )
    elif n_behind := len(study.ranking()) - len(study.eligible()):
        sections.append(f"{n_behind} trials broke limits, and rank last whatever they cost.")
    if len(spec.settings.objectives) > 1:
        lines = [
            f"- {trial.values[1]:.0f} weights, {cost} {trial.values[0]:.2f}: "
            f"trial {trial.number}, {literal(describe(trial.params))}"
            for trial in front
        ]
        sections += ["## Pareto front", "\n".join(lines)]
    tested = {seed: place for seed, place in seeds.items() if is_finished(place)}
    if tested:
        sections += _test_results(tested, store, parent, spec)
    sections += [f"The winner diverged with seed={seed}." for seed in seeds if seed not in tested]
    command = command_for(spec, winner, next(iter(tested), spec.base.settings.seed))
    findings = "\n\n".join([*filter(None, sections), "To train the winner again:"])
    report = f"{findings}\n\n    {command}\n"
    write_text(folder / "report.md", report)
    parent.log_files(folder / "report.md", folder / "plots")
    # The sweep's own figures are those of the run that it stands by.
    chosen = next(iter(tested.values()), study.trial_folder(winner.number))
    tags = {"winner": command}
    verdict = f"Trial {winner.number} won: {literal(describe(winner.params))}."
    if is_finished(chosen):
        results, tags["scored_on"] = main_results(chosen)
        parent.log_metrics(headline(results))
        verdict += f" On {tags['scored_on']}: {in_words(headline(results))}."
    tags |= as_description(f"**{verdict}**\n\n{findings}\n\n{as_block(command)}\n")
    parent.set_tags(tags)
    return f"\n{report}\nFolder: {folder}\nMLflow run: {parent.name} (`gridmimic ui` shows it)"


def best_trials(study: SharedStudy) -> str:
    best = study.ranking()[:_TRIALS_SHOWN]
    labels = {"trial": [str(trial.number) for trial in best]} | {
        literal(name): [literal(short_value(trial.params.get(key, ""))) for trial in best]
        for key, name in short_names(list(study.space)).items()
    }
    return headline_table(labels, [headline_of(study, trial) for trial in best])


def _doubt(study: SharedStudy) -> str:
    """A peak is one draw a month, so a few months seldom tell the best trials apart."""
    bills = {}
    for trial in study.ranking()[:_TRIALS_SHOWN]:
        if (path := study.trial_folder(trial.number) / "bill.csv").is_file():
            months = pl.read_csv(path, glob=False).filter(controller="policy")
            bills[trial.number] = months["bill"].to_numpy()
    if len(bills) < 2:
        return ""
    (best, least), *others = bills.items()
    alike = [n for n, own in others if total_with_interval("x", own - least).get("x_low", 0) <= 0]
    words = f"A peak is one draw a month, and the validation days touch {len(least)}."
    if not alike:
        return f"{words} Trial {best} is below the others here by more than chance."
    return f"{words} They cannot tell trial {best} from {', '.join(map(str, alike))}."


def as_block(command: str) -> str:
    """In short lines that a shell joins, since the UI would widen its page to a long one."""
    lines = [""]
    for word in map(shlex.quote, shlex.split(command)):
        if lines[-1] and len(lines[-1] + word) > _LINE_WIDTH:
            lines[-1:] = [f"{lines[-1]}\\", ""]
        lines[-1] += f"{word} "
    return textwrap.indent("\n".join(lines), "    ")


def _test_results(seeds: dict[int, Path], store: Store, parent: Run, spec: SearchSpec) -> list[str]:
    results = [read_metrics(folder)["policy"] for folder in seeds.values()]
    days = "test" if spec.base.split.test else "validation"
    for name in ("settled_cost", "cost_gap", "bill"):
        if all(name in row for row in results):
            parent.log_metrics({f"{days}/{name}": statistics.mean(r[name] for r in results)})
    # The first seed, not the best: that would be a choice made on test days.
    first = min(seeds)
    shown = {seed: main_results(folder)[0] for seed, folder in seeds.items()}
    rows = {f"seed={seed}": metrics["policy"] for seed, metrics in shown.items()}
    references = {name: row for name, row in shown[first].items() if name != "policy"}
    title = f"## The winner on fresh seeds, {main_results(seeds[first])[1]}"
    name = "gridmimic-" + re.sub(r"[^\w.-]", "-", spec.study_name)
    if model_uri := _model_in(store, seeds[first]):
        about = f"The winner of the sweep {literal(spec.study_name)}, trained with seed={first}."
        note = f"Registered seed={first} as {register_model(store, model_uri, name, about)}"
    else:
        note = f"Nothing is registered: MLflow no longer has the run of seed={first}."
    return [title, table_of(rows | references), note]


def _model_in(store: Store, folder: Path) -> str | None:
    run_id = read_manifest(folder)["mlflow_run_id"]
    params, figures = (
        model_params(read_config(folder), folder / "policy"),
        headline(main_results(folder)[0]),
    )
    return model_of(store, run_id, folder / "policy", params, figures)


def _write_trials(spec: SearchSpec, study: SharedStudy, path: Path) -> None:
    rows, front = [], study.front()
    for trial in study.trials():
        # A pruned trial's value is a checkpoint's, on other scenarios.
        is_complete = trial.state == TrialState.COMPLETE
        values = trial.values if is_complete else [None, None]
        rows.append(
            {"trial": trial.number, "outcome": outcome_of(trial)}
            | dict(zip(spec.settings.objectives, values, strict=False))
            | {"violations": int(study.violations(trial)) if is_complete else None}
            | {"on_front": trial in front}
            | {key: str(trial.params.get(key, "")) for key in spec.space}
            | {"reason": reason_of(trial)}
        )
    write_csv(pl.DataFrame(rows, infer_schema_length=None), path)


def _draw(study: SharedStudy, parent: Run) -> None:
    plots, complete = study.folder / "plots", study.trials(TrialState.COMPLETE)
    cost = study.settings.objectives[0]
    plot_history(study.trials(), study.eligible(), plots / "history.png", cost)
    if len(study.settings.objectives) > 1:
        plot_front(study.eligible(), study.front(), plots / "front.png", cost)
    if len(complete) >= _TRIALS_FOR_IMPORTANCES:
        names = short_names(list(study.space))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PedAnova.* to achieve low")  # low is what we want
            sign = study.settings.sign
            shares = get_param_importances(study.optuna, target=lambda t: sign * t.values[0])
        importances = {names[key]: share for key, share in shares.items()}
        parent.log_metrics({f"importance/{name}": share for name, share in importances.items()})
        plot_importances(importances, plots / "importances.png")
