"""The new policy against the deployed one, on days that neither was trained on, and the alias."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from gridmimic.common.files import write_json, write_text
from gridmimic.control.storage import load_policy
from gridmimic.deployment.site_file import load_outlook, load_site
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.selection import select
from gridmimic.evaluation.table import format_interval
from gridmimic.workflow.runs.candidate import saved_policy, with_enough_prices
from gridmimic.workflow.runs.case import Case, Deployed
from gridmimic.workflow.runs.deployed import unseen_days
from gridmimic.workflow.runs.references import make_problem
from gridmimic.workflow.runs.stages import start_of
from gridmimic.workflow.tracking.markdown import literal
from gridmimic.workflow.tracking.runs import Run
from gridmimic.workflow.tracking.store import open_store

FORMAT_VERSION = 1

_FILE_NAME = "retraining.json"


@dataclass(frozen=True)
class Verdict:
    """`figures` has both bills, and the new policy's saving. The first policy has no rival."""

    outcome: str  # better, not better, or first
    reason: str
    figures: dict[str, float]


def judge_retraining(case: Case, run: Run) -> None:
    """Put the verdict first in the run's report, and move the alias if it allows."""
    folder, verdict = case.settings.output_dir, Verdict("first", "Nothing was deployed yet.", {})
    if case.deployed:
        verdict = _compare(case, case.deployed)
    if case.settings.retrain.model:
        verdict = replace(verdict, reason=f"{verdict.reason} {_register(case, run, verdict)}")
    write_json(folder / _FILE_NAME, {"format_version": FORMAT_VERSION} | asdict(verdict))
    report = (folder / "report.md").read_text("utf-8")
    write_text(folder / "report.md", f"**{verdict.reason}**\n\n{report}")
    run.set_tags({"retraining": verdict.outcome})
    run.log_metrics({f"retraining/{name}": value for name, value in verdict.figures.items()})


def read_verdict(folder: Path) -> Verdict | None:
    if not (folder / _FILE_NAME).is_file():
        return None
    values = json.loads((folder / _FILE_NAME).read_bytes())
    return Verdict(values["outcome"], values["reason"], values["figures"])


def _compare(case: Case, deployed: Deployed) -> Verdict:
    """By the rule that chooses among a run's own candidates."""
    days = unseen_days(case)

    def bill_of(own: Case, folder: Path) -> PeriodBill:
        period = own.run_through(days, case.settings.evaluation.start_charge_kwh)
        problem = make_problem(own, [period], is_billed=True)
        candidate = with_enough_prices(saved_policy(folder), load_policy(folder), own)
        miss = case.settings.evaluation.inverter_miss
        return PeriodBill(candidate.run(replace(problem, miss=miss)), case.microgrid)

    old = bill_of(_as_deployed(case, deployed.folder), deployed.folder)
    new = bill_of(case, case.settings.output_dir / "policy")
    selection = select({"old": old, "new": new}, fitted=())
    is_better = selection.chosen == "new"
    figures = {"deployed_bill": old.total, "bill": new.total, "n_days": len(days)}
    figures |= new.saving(old, "saving")

    form = f",.{0 if abs(old.total) >= 1000 else 2}f"
    words = [
        f"The new policy is {'' if is_better else 'not '}better than {literal(deployed.name)}.",
        f"On the {len(days)} days from {days[0]} to {days[-1]}, which trained neither, its bill is "
        f"{new.total:{form}} against {old.total:{form}}, a saving of "
        f"{format_interval(figures, 'saving', f'+z{form}')}.",
    ]
    if new.violations != old.violations:
        words.append(f"It broke a limit in {new.violations} steps, against {old.violations}.")
    elif new.total < old.total and not is_better:
        n_won = selection.rows["new"]["blocks_won"]
        words.append(f"But it won only {n_won} of the {selection.n_blocks} {selection.block}s.")
    elif is_better and figures.get("saving_low", 0) <= 0:
        words.append("That may be chance.")
    if case.settings.trains and start_of(case) is None:
        words.append("Training started afresh, since the deployed policy has no such network.")
    return Verdict("better" if is_better else "not better", " ".join(words), figures)


def _as_deployed(case: Case, folder: Path) -> Case:
    """With the forecaster that the policy runs live, and with the inputs of that."""
    facts, forecast = load_site(folder, load_policy(folder)).facts, case.settings.forecast
    own = replace(forecast, kind=facts.kind, present=facts.present, inputs=facts.known_ahead)
    settings = replace(case.settings, forecast=own)
    profile = case.profile if own.inputs == forecast.inputs else settings.data.load(own.inputs)
    old = replace(case, settings=settings, profile=profile)
    return replace(old, stored_outlook=load_outlook(folder, old.outlook))


def _register(case: Case, run: Run, verdict: Verdict) -> str:
    """Every new policy becomes a version. Return what became of the alias."""
    from gridmimic.workflow.tracking.aliases import aliased_version  # these import MLflow
    from gridmimic.workflow.tracking.registry import register_model

    model, alias = str(case.settings.retrain.model), case.settings.retrain.alias
    store, earlier = open_store(case.settings.tracking), case.deployed and case.deployed.version
    uri = register_model(store, f"models:/{run.model_id}", model, verdict.reason)
    version, now = uri.rpartition("/")[2], aliased_version(store, model, alias)
    store.client.set_model_version_tag(model, version, "retraining", verdict.outcome)
    words = f"It is version {version} of `{model}`, and the alias `{alias}`"
    if (now and str(now.version)) != earlier:
        return f"{words} stays, since it was moved during this run."
    if verdict.outcome == "not better":
        return f"{words} stays {f'on version {earlier}' if earlier else 'unset'}."
    store.client.set_registered_model_alias(model, alias, version)
    return f"{words} now points to it."
