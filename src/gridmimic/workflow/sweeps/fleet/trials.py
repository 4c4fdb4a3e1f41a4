"""A sweep's trial on a fleet: each site trains, and is scored on its validation days."""

import contextlib
import io
import re
import statistics
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import optuna

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_json
from gridmimic.common.progress import bar, say
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs import run_folder, stages
from gridmimic.workflow.runs.candidate import saved_policy
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.findings import assess
from gridmimic.workflow.runs.run_folder import Metrics
from gridmimic.workflow.sweeps.fleet.jobs import site_config
from gridmimic.workflow.sweeps.launching import Multirun
from gridmimic.workflow.sweeps.space import as_overrides, short_names
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.tracking.markdown import as_description
from gridmimic.workflow.tracking.store import open_store

CHECKPOINTS = (0.3, 0.6)  # shares of its work at which a trial may be pruned


def usable_sites(
    multirun: Multirun, sites: Mapping[str, Path], overrides: Sequence[str]
) -> tuple[dict[str, Path], list[object]]:
    """Those that can be read, so that all trials have the same ones, and what identifies them."""
    usable: dict[str, Path] = {}
    facts: list[object] = []
    with bar("reading the sites", len(sites), "site") as progress:
        for name, file in sites.items():
            try:
                with _quietly():
                    case = load_case(read_settings(site_config(multirun, name, file, overrides)))
            except InputError as error:
                say(f"warning: the site {name} is left out: {error}")
            else:
                usable[name] = file
                facts.append([name, case.profile.digest(), identity(case.settings.config)])
            progress.update()
    if not usable:
        raise InputError(f"none of the {len(sites)} sites can be read")
    return usable, facts


def run_fleet_trial(spec: SearchSpec, trial: optuna.Trial, folder: Path, name: str) -> None:
    """Fill the trial's folder and MLflow run, or raise `TrialPruned`."""
    store, point = open_store(spec.base.settings.tracking), as_overrides(trial.params)
    with (
        store.start_run(name, spec.parent_id, {"trial": str(trial.number)}) as run,
        run_folder.drafting(folder, {"overrides": point}, name=name, mlflow_run_id=run.id) as draft,
    ):
        names = short_names(list(trial.params))
        run.log_params({short: trial.params[key] for key, short in names.items()})
        results: dict[str, Metrics] = {}
        checks = [max(round(share * len(spec.sites)), 1) for share in CHECKPOINTS]
        for n_done, (site, file) in enumerate(spec.sites.items(), 1):
            config = site_config(spec.multirun, site, file, [*spec.fixed, *point])
            config["evaluation"] |= {"days": "validation", "references": ["bound"]}
            try:
                with _quietly(), tempfile.TemporaryDirectory() as scratch:
                    results[site] = _validated(spec.case(config, Path(scratch), name))
            except InputError as error:
                error.args = (f"{site}: {error.args[0]}",)
                raise
            if n_done in checks and n_done < len(spec.sites) and (so_far := _means(results)):
                trial.report(so_far["policy"]["score"], checks.index(n_done))
                if trial.should_prune():
                    raise optuna.TrialPruned(f"it lagged behind the others after {n_done} sites")
        if not (means := _means(results)):
            raise InputError("no site has a score: a battery saves nothing on validation days")
        scores = {site: own["policy"].get("bound_share") for site, own in results.items()}
        means["policy"]["violations"] = sum(own["policy"]["violations"] for own in results.values())
        write_json(draft / "metrics.json", means)
        write_json(draft / "scores.json", scores)
        run.log_metrics(means["policy"] | {"score_rules": means["rules"]["score"]})
        for site, score in scores.items():
            if score is not None:
                run.log_metrics({f"sites/{re.sub(r'[^A-Za-z0-9_-]', '_', site)}": score})
        words = f"Mean score of {len(scores)} sites: {means['policy']['score']:.3f}."
        run.set_tags({"scored_on": "validation days"} | as_description(words))


def _validated(case: Case) -> Metrics:
    folder = case.settings.output_dir / "policy"
    stages.train(case, stages.demonstrate(case), folder)
    return assess(case, saved_policy(folder), brief=True).metrics


def _means(results: Mapping[str, Metrics]) -> Metrics:
    """Whether a site has a score depends on its bound alone, and so on no trial."""
    scored = [own for own in results.values() if "bound_share" in own["policy"]]
    return {
        name: {"score": statistics.fmean(own[name]["bound_share"] for own in scored)}
        for name in (("policy", "rules") if scored else ())
    }


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with contextlib.redirect_stderr(io.StringIO()):  # the importer's account of each file
        yield
