"""What a finished fleet leaves: a report, a table and a picture, on its parent run too."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from gridmimic.common.files import write_csv, write_text
from gridmimic.evaluation.fleet_report import SiteResult, fleet_sections, mean_scores, plot_scores
from gridmimic.evaluation.seeds import over_seeds
from gridmimic.evaluation.style import save_figure
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.deploying import read_selection
from gridmimic.workflow.runs.headline import headline
from gridmimic.workflow.runs.retraining import read_verdict
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.sweeps.fleet.jobs import Fleet, SiteJob
from gridmimic.workflow.tracking.markdown import as_description, literal
from gridmimic.workflow.tracking.passwords import hide_password
from gridmimic.workflow.tracking.runs import Run, Store
from gridmimic.workflow.tracking.views import save_fleet_view

_COLUMNS = (
    *("bill", "bill_peak", "cost", "unserved_kwh", "violations", "n_days", "part_months"),
    *("saving_to_rules", "saving_to_rules_low", "saving_to_rules_high"),
    *("bill_min", "bill_max", "unserved_kwh_max", "seeds"),
)
_MOST_REMARKS = 20


@dataclass(frozen=True)
class _Ended:
    """A job that failed has an `error` and no `metrics`."""

    job: SiteJob
    error: str
    metrics: Metrics = field(default_factory=dict)
    run_id: str = ""
    days: str = ""
    deployed: str = ""
    retraining: str = ""
    warnings: Sequence[str] = ()

    @property
    def row(self) -> tuple[str, str]:
        """Seeds share a row."""
        others = (f"{key}={value}" for key, value in self.job.point.items() if key != "seed")
        return " ".join(others), self.job.site


def summarise(fleet: Fleet, store: Store, parent: Run) -> str:
    ended = sorted((_read(fleet, job) for job in fleet.jobs), key=lambda each: each.row)
    results = [_pooled(list(own)) for _, own in itertools.groupby(ended, lambda each: each.row)]
    days = " and ".join(sorted({each.days for each in ended if each.days})) or "test"
    verdict, *sections = fleet_sections(results, days, literal)
    sections += _remarks("Failed", [(each.job.name, each.error) for each in ended if each.error])
    warned = [(each.job.site, warning) for each in ended for warning in each.warnings]
    sections += _remarks("Warnings", list(dict.fromkeys(warned)))
    report, folder = "\n\n".join([verdict, *sections]) + "\n", fleet.folder
    write_text(folder / "fleet.md", report)
    write_csv(_table(results), folder / "fleet.csv")
    save_figure(plot_scores(results, days), folder / "fleet.png")

    parent.log_files(*(folder / f"fleet.{suffix}" for suffix in ("md", "csv", "png")))
    _list_children(store, parent, ended)
    if means := mean_scores(results):
        best = max(means.values(), key=lambda scores: scores["policy"])
        parent.log_metrics(_as_metrics(best))
    # The UI serves a run's artifacts at this address, relative to its own.
    picture = f"![The scores by site](get-artifact?path=fleet.png&run_uuid={parent.id})"
    description = as_description("\n\n".join([verdict, picture, *sections]))
    shared = (o for o in fleet.jobs[0].overrides if all(o in job.overrides for job in fleet.jobs))
    overrides = " ".join(map(hide_password, shared))
    parent.set_tags({"scored_on": f"{days} days", "overrides": overrides} | description)
    return report


def _read(fleet: Fleet, job: SiteJob) -> _Ended:
    state, folder = fleet.state_of(job), fleet.folder / job.place
    if state.error:
        return _Ended(job, state.error)
    selection, verdict = read_selection(folder), read_verdict(folder)
    lines = fleet.log_of(job).read_text("utf-8").splitlines()
    metrics = run_folder.read_metrics(folder)
    return _Ended(
        job,
        "",
        metrics,
        run_folder.read_manifest(folder)["mlflow_run_id"],
        run_folder.read_manifest(folder)["scored_on"],
        selection.chosen if selection else "",
        verdict.outcome if verdict else "",
        [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")],
    )


def _pooled(seeds: Sequence[_Ended]) -> SiteResult:
    """The policy's means over the seeds, and the references, which no seed changes."""
    (variant, site), done = seeds[0].row, [each for each in seeds if each.metrics]
    if not done:
        return SiteResult(site, variant, {})
    own = [each.metrics["policy"] for each in done]
    extremes = {
        "bill_min": min(row["bill"] for row in own),
        "bill_max": max(row["bill"] for row in own),
        "unserved_kwh_max": max(row["unserved_kwh"] for row in own),
    }
    shared = {n: row for n, row in done[0].metrics.items() if all(n in e.metrics for e in done)}
    return SiteResult(
        site,
        variant,
        shared | {"policy": over_seeds(own) | extremes},
        ", ".join(dict.fromkeys(each.deployed for each in done)),
        ", ".join(dict.fromkeys(each.retraining for each in done)),
    )


def _remarks(title: str, remarks: Sequence[tuple[str, str]]) -> list[str]:
    lines = [f"- {literal(name)}: {literal(text)}" for name, text in remarks[:_MOST_REMARKS]]
    if (n_more := len(remarks) - _MOST_REMARKS) > 0:
        lines.append(f"- {n_more} more are in each site's `run.log`.")
    return [f"### {title}", "\n".join(lines)] if lines else []


def _table(results: Sequence[SiteResult]) -> pl.DataFrame:
    rows = [
        {"site": each.site, "variant": each.variant, "controller": controller}
        | {"score": metrics.get("bound_share")}
        | {key: metrics.get(key) for key in _COLUMNS}
        for each in results
        for controller, metrics in (each.metrics or {"policy": {}}).items()
    ]
    table = pl.DataFrame(rows, infer_schema_length=None)
    return table.with_columns(
        pl.selectors.float().round_sig_figs(6),
        # A spreadsheet would run a name that starts like a formula.
        pl.col("site", "variant").str.replace(r"^([=+@\t\r-])", "'${1}"),
    )


def _list_children(store: Store, parent: Run, ended: Sequence[_Ended]) -> None:
    """Tag the runs that the table stands for, and not those that a later one has replaced."""
    client = store.client
    children = {run.info.run_id: run.data.tags for run in store.children(parent.id, "site")}
    listed = set()
    for each in ended:
        run_id = each.run_id
        if run_id not in children and not store.has_run(run_id):
            run_id = _stand_in(store, each)
        listed.add(run_id)
        tags = {"mlflow.parentRunId": parent.id, "site": each.job.site, "in_table": "true"}
        tags |= {"variant": each.job.label} if each.job.label else {}
        if not tags.items() <= children.get(run_id, {}).items():
            run = store.run(run_id)
            run.log_metrics(_as_metrics(SiteResult("", "", each.metrics).scores))
            run.flush()
            run.set_tags(tags)
    for run_id, tags in children.items():
        if run_id not in listed and "in_table" in tags and store.has_run(run_id):
            client.delete_tag(run_id, "in_table")
    has_errors = any(each.error for each in ended)
    save_fleet_view(store, parent.id, ["deployed", *["error"] * has_errors])


def _as_metrics(scores: Mapping[str, float]) -> dict[str, float]:
    """Rounded, since the UI prints every digit."""
    return {f"score_{name}".removesuffix("_policy"): round(x, 3) for name, x in scores.items()}


def _stand_in(store: Store, ended: _Ended) -> str:
    """For a site that failed, perhaps before it had a run, or whose run is in another store."""
    created = store.client.create_run(store.experiment_id, run_name=ended.job.name)
    run = store.run(created.info.run_id)
    if ended.error:
        run.set_error(ended.error)
    else:
        run.log_metrics(headline(ended.metrics))
        run.flush()
    store.client.set_terminated(run.id, "FAILED" if ended.error else "FINISHED")
    return run.id
