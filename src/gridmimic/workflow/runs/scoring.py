"""Scoring a saved policy, or a user's own controller, with no training."""

import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.common.progress import stage
from gridmimic.control.policy import Policy
from gridmimic.control.storage import load_policy, save_policy
from gridmimic.deployment.site_file import load_outlook
from gridmimic.plant.projection import Projector
from gridmimic.workflow.config.composing import Config, compose
from gridmimic.workflow.config.overrides import label_of
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.stored import compose_from
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.candidate import (
    Candidate,
    own_controller,
    saved_policy,
    with_enough_prices,
)
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.compatibility import require_fit
from gridmimic.workflow.runs.report import report_evaluation
from gridmimic.workflow.runs.result import Result, load_run, own_manifest
from gridmimic.workflow.runs.seen_days import describe_days
from gridmimic.workflow.runs.sequence import in_draft, tracked_run
from gridmimic.workflow.tracking.markdown import literal
from gridmimic.workflow.tracking.passwords import lacks_password
from gridmimic.workflow.tracking.runs import Run
from gridmimic.workflow.tracking.store import open_store, require_reachable


def score(controller: Any, overrides: Sequence[str], project: bool = False) -> Result:
    if isinstance(controller, Result):
        if controller.policy is None:
            raise InputError(f"the run in {controller.folder} has no saved policy")
        if _is_ours(controller.policy):
            own_manifest(controller)
        controller = controller.policy
    if isinstance(controller, str | os.PathLike):
        folder = Path(controller).expanduser()
        run_folder.settle(_policy_folder(folder).parent)
        return _score_policy(load_policy(folder), _policy_folder(folder), overrides)
    if _is_ours(controller):
        return _score_policy(controller, _unchanged_folder(controller), overrides)
    return _score_own(controller, overrides, project)


def _is_ours(controller: Any) -> bool:
    """A user's subclass may act otherwise than its saved weights would."""
    return isinstance(controller, Policy) and type(controller).__module__.startswith("gridmimic.")


def _score_own(controller: Any, overrides: Sequence[str], project: bool) -> Result:
    case = _checked_case(compose(overrides))
    projection = case.settings.site.projection
    projector = Projector(case.microgrid, case.safety, projection) if project else None
    candidate = own_controller(controller, case.microgrid.n_generators, projector)
    with tracked_run(case, label_of(overrides), title=f"evaluate {candidate.name}") as run:
        _report(case, run, candidate)
    return replace(load_run(case.settings.output_dir), policy=controller)


def _score_policy(policy: Policy, source: Path | None, overrides: Sequence[str]) -> Result:
    """Its actions are projected already. It is copied, so that the new folder stands alone."""
    trained_in = source.parent if source and run_folder.is_run(source.parent) else None
    lineage = run_folder.lineage(trained_in) if trained_in else {}
    case = _checked_case(_config_from(trained_in, overrides) if trained_in else compose(overrides))
    if trained_in:
        _require_same_kind(trained_in, case)
    else:
        print(
            "warning: no run's folder holds this policy, so the overrides apply to the default "
            "settings, and the evaluation is linked to no training",
            file=sys.stderr,
        )
    require_fit(policy, case)
    policy.load_own_code()
    case = _with_its_own(case, policy, source)
    folder = case.settings.output_dir
    if source and source.is_relative_to(folder.resolve()):
        raise InputError(f"output_dir {folder} holds the policy itself; choose another")

    name = f"policy={literal(case.settings.policy.name)}" if trained_in else "a saved policy"
    note = describe_days(case, lineage)
    draft = run_folder.draft_of(folder)
    candidate = replace(saved_policy(draft / "policy", name), note=note)
    candidate = with_enough_prices(candidate, policy, case)

    run_id = lineage.get("trained_by")
    parent_id = run_id if run_id and open_store(case.settings.tracking).has_run(run_id) else None
    tags, title = {"trained_by": run_id} if run_id else None, f"evaluate {name}"
    with tracked_run(case, label_of(overrides), parent_id, tags, title) as run:
        run_folder.note(draft, **lineage)
        if source:
            shutil.copytree(source, draft / "policy")
        else:
            save_policy(policy, draft / "policy")
        _report(case, run, candidate)
    return load_run(folder)


def _require_same_kind(trained_in: Path, case: Case) -> None:
    """Otherwise the saved policy's scores would be recorded under another policy's name."""
    trained, given = run_folder.read_config(trained_in)["policy"]["name"], case.settings.policy.name
    if given != trained:
        raise InputError(
            f"policy={given} cannot be evaluated here: {trained_in} trained policy={trained}"
        )


def _checked_case(config: Config) -> Case:
    settings = read_settings(config)
    if settings.retrain.policy or settings.retrain.model:
        raise InputError("retrain needs `gridmimic run`, since an evaluation trains nothing")
    run_folder.check_folder(settings.output_dir)
    require_reachable(settings.tracking)
    return load_case(settings)


def _with_its_own(case: Case, policy: Policy, source: Path | None) -> Case:
    """What the training took from its data comes from the policy, not from this data."""
    if source:
        case = replace(case, stored_outlook=load_outlook(source, case.outlook))
    if case.settings.site.hourly.unserved_penalty is None:
        penalty = policy.microgrid.unserved_penalty
        case = replace(case, microgrid=replace(case.microgrid, unserved_penalty=penalty))
    return case


def _report(case: Case, run: Run, candidate: Candidate) -> None:
    case.warn_of_failed_conditions()
    with stage(f"evaluation on {case.settings.evaluation.days} days"):
        report_evaluation(in_draft(case), run, candidate)


def _policy_folder(folder: Path) -> Path:
    return (folder / "policy" if (folder / "policy").is_dir() else folder).resolve()


def _unchanged_folder(policy: Policy) -> Path | None:
    """Where a policy was loaded from, unless a later run has replaced it there."""
    folder = getattr(policy, "folder", None)
    try:
        saved = load_policy(folder) if folder else None
    except InputError:
        return None
    if not saved:
        return None
    then, now = saved.network.arrays(), policy.network.arrays()
    is_same = then.keys() == now.keys() and all(np.array_equal(then[n], now[n]) for n in now)
    return folder if is_same else None


def _config_from(folder: Path, overrides: Sequence[str]) -> Config:
    """The configuration for a new run that starts from this one's, in a place of its own."""
    stored = run_folder.read_config(folder)
    started_in = Path(run_folder.read_manifest(folder).get("working_dir", Path.cwd()))
    if stored.get("policy", {}).get("pretrained"):  # nothing is trained, and the file may be gone
        stored["policy"]["pretrained"] = "auto"
    checked = stored
    if isinstance(stored.get("tariff"), dict) and (urdb := stored["tariff"].get("urdb")):
        if started_in.is_dir():
            stored["tariff"]["urdb"] = str(started_in / Path(str(urdb)).expanduser())
        checked = stored | {"tariff": {}}  # the file may have moved, and an override say where to
    try:
        read_settings(checked)
    except InputError as error:
        raise InputError(f"{folder / 'config.yaml'}: {error}") from None
    del stored["output_dir"]
    stored.pop("retrain", None)
    stored["tracking"]["run_name"] = None
    if lacks_password(stored["tracking"].get("uri", "")):
        del stored["tracking"]["uri"]
    if (paths := stored["data"].get("path")) and started_in != Path.cwd() and started_in.is_dir():
        paths = paths if isinstance(paths, list) else [paths]
        stored["data"]["path"] = [str(started_in / Path(str(path)).expanduser()) for path in paths]
    return compose_from(stored, overrides)
