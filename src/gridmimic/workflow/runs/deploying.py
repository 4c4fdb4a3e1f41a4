"""A site's candidates, each a policy's folder, and the choice of the one that its run deploys."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

from gridmimic.common.files import write_json
from gridmimic.control.policy import Policy
from gridmimic.control.pretrained.weights import load_pretrained
from gridmimic.control.rules.as_policy import rules_policy
from gridmimic.control.rules.site_rules import SiteRules
from gridmimic.control.storage import load_policy, save_policy
from gridmimic.deployment.site_file import FILE_NAME
from gridmimic.evaluation.bill import PeriodBill
from gridmimic.evaluation.selection import SIMPLE_CANDIDATES, Selection, select
from gridmimic.workflow.runs import references
from gridmimic.workflow.runs.candidate import saved_policy
from gridmimic.workflow.runs.case import Case

FORMAT_VERSION = 1

_CANDIDATES, _SELECTION = "candidates", "selection.json"
_NETWORKS = ("pretrained", "fine_tuned", "trained")
_FITTED = ("fine_tuned", "trained", "rules")


def deploy_best(case: Case, folder: Path) -> Selection:
    """Write every candidate beside the run's `policy`, and put the chosen one in its place."""
    policies = _candidates(case, load_policy(folder / "policy"))
    for name, policy in policies.items():
        save_policy(policy, folder / _CANDIDATES / name)
        shutil.copy(folder / "policy" / FILE_NAME, folder / _CANDIDATES / name)
    networks = {n: folder / _CANDIDATES / n for n in policies if n not in SIMPLE_CANDIDATES}
    own = list(networks)[-1]
    if case.settings.evaluation.deploy == "trained":
        selection = Selection(own, "week", 0, 0, {})
    else:
        selection = _select(case, networks)
    if selection.chosen != own:
        shutil.rmtree(folder / "policy")
        shutil.copytree(folder / _CANDIDATES / selection.chosen, folder / "policy")
    write_json(
        folder / _CANDIDATES / _SELECTION, {"format_version": FORMAT_VERSION} | asdict(selection)
    )
    return selection


def _select(case: Case, networks: dict[str, Path]) -> Selection:
    problem = references.make_problem(case, [case.period("known")], is_billed=True)
    evaluations = {name: saved_policy(folder).run(problem) for name, folder in networks.items()}
    evaluations |= references.evaluate_references(case, SIMPLE_CANDIDATES, problem)
    bills = {name: PeriodBill(each, case.microgrid) for name, each in evaluations.items()}
    selection = select(bills, _FITTED)
    if selection.chosen == "rules" and case.microgrid.demand_charges and selection.n_blocks > 1:
        # A cap that was tuned to the very peaks that it is billed on promises far too much.
        bills["rules"] = PeriodBill(references.cross_validated_rules(case, problem), case.microgrid)
        selection = replace(select(bills, _FITTED), are_rules_cross_validated=True)
    return selection


def read_selection(folder: Path) -> Selection | None:
    """Of the run that is being written in `folder`."""
    path = folder / _CANDIDATES / _SELECTION
    if not path.is_file():
        return None
    values = json.loads(path.read_bytes())
    del values["format_version"]
    return Selection(**values)


def rivals(folder: Path) -> dict[str, Policy]:
    """The networks that were not chosen, and the policy without its network."""
    selection = read_selection(folder)
    names = [name for name in _NETWORKS if (folder / _CANDIDATES / name).is_dir()]
    networks = {name: load_policy(folder / _CANDIDATES / name) for name in names}
    learned = networks[names[-1]] if names else load_policy(folder / "policy")
    if selection:
        networks.pop(selection.chosen, None)
    if learned.layout.name in ("site", "contract", "universal"):
        networks["no_network"] = learned.with_network(learned.network.silenced())
    return networks


def _candidates(case: Case, trained: Policy) -> dict[str, Policy]:
    """In the order in which they must beat each other: the least fitted network first."""
    settings, policies = case.settings, {"trained": trained}
    if settings.policy.pretrained:
        policies = {
            "pretrained": trained.with_network(load_pretrained(settings.policy.pretrained).network)
        }
        policies |= {"fine_tuned": trained} if settings.trains else {}
    tuned, sizes = references.tuned_settings(case, True), (trained.horizon, trained.layout.n_prices)
    for name in SIMPLE_CANDIDATES:
        policies[name] = rules_policy(case.microgrid, case.safety, SiteRules(**tuned[name]), *sizes)
    return policies
