"""Scoring a saved policy, or a user's own controller, with no training."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridmimic.config.composing import Config, compose
from gridmimic.config.overrides import label_of
from gridmimic.config.settings import read_settings
from gridmimic.config.stored import compose_from
from gridmimic.errors import InputError
from gridmimic.experiments import run_folder
from gridmimic.experiments.candidate import (
    Candidate,
    own_controller,
    saved_policy,
    with_prices_held,
)
from gridmimic.experiments.case import Case, load_case
from gridmimic.experiments.report import report_evaluation
from gridmimic.experiments.result import Result, load_run
from gridmimic.experiments.sequence import announce, tracked_run
from gridmimic.keys import flatten
from gridmimic.microgrid.parameters import Microgrid
from gridmimic.microgrid.parsing import to_dict
from gridmimic.microgrid.projection import Projector
from gridmimic.policy.policy import Policy
from gridmimic.policy.storage import load_policy, save_policy
from gridmimic.tracking.store import open_store, require_reachable

# What things cost may differ from the training. What they can do may not.
_PRICES = ("_cost", "penalty", "fuel_linear", "fuel_quadratic")


def score(controller: Any, overrides: Sequence[str], project: bool = False) -> Result:
    if isinstance(controller, Result):
        is_saved = isinstance(controller.policy, Policy)
        controller = controller.policy if not is_saved else controller.folder
    if isinstance(controller, str | os.PathLike):
        folder = Path(controller).expanduser()
        return _score_policy(load_policy(folder), _policy_folder(folder), overrides)
    if type(controller) is Policy:
        return _score_policy(controller, _unchanged_folder(controller), overrides)
    return _score_own(controller, overrides, project)


def _score_own(controller: Any, overrides: Sequence[str], project: bool) -> Result:
    case = _checked_case(compose(overrides))
    projection = case.settings.site.projection
    projector = Projector(case.microgrid, case.safety, projection) if project else None
    candidate = own_controller(controller, case.microgrid.n_generators, projector)
    with tracked_run(case, label_of(overrides), title=f"evaluate {candidate.name}") as run:
        announce(f"evaluation on {case.settings.evaluation.days} days")
        report_evaluation(case, run, candidate)
    return replace(load_run(case.settings.output_dir), policy=controller)


def _score_policy(policy: Policy, source: Path | None, overrides: Sequence[str]) -> Result:
    """Its actions are projected already. It is copied, so that the new folder stands alone."""
    trained_in = source.parent if source and run_folder.is_run(source.parent) else None
    case = _checked_case(_config_of(trained_in, overrides))
    folder = case.settings.output_dir
    if source and source.is_relative_to(folder.resolve()):
        raise InputError(f"output_dir {folder} holds the policy itself; choose another")
    candidate = _fitted_to(
        case, policy, f"policy={case.settings.policy.name}" if trained_in else ""
    )
    lineage = run_folder.lineage(trained_in) if trained_in else {}
    trained_by = lineage.get("trained_by")
    is_here = trained_by and open_store(case.settings.tracking).has_run(trained_by)
    with tracked_run(
        case,
        label_of(overrides),
        parent_id=trained_by if is_here else None,
        tags={"trained_by": trained_by} if trained_by else None,
        title=f"evaluate {candidate.name.removeprefix('policy=')}",
    ) as run:
        run_folder.note(folder, **lineage)
        if source:
            shutil.copytree(source, folder / "policy")
        else:
            save_policy(policy, folder / "policy")
        announce(f"evaluation on {case.settings.evaluation.days} days")
        report_evaluation(case, run, candidate)
    return load_run(folder)


def _checked_case(config: Config) -> Case:
    settings = read_settings(config)
    require_reachable(settings.tracking)
    case = load_case(settings)
    case.warn_of_failed_conditions()
    return case


def _policy_folder(folder: Path) -> Path:
    return (folder / "policy" if (folder / "policy").is_dir() else folder).resolve()


def _unchanged_folder(policy: Policy) -> Path | None:
    """Where a policy was loaded from, unless a later run has replaced it there."""
    folder = getattr(policy, "folder", None)
    try:
        saved = load_policy(folder) if folder else None
    except InputError:
        return None
    if saved and np.array_equal(saved.network.packed().numbers, policy.network.packed().numbers):
        return folder
    return None


def _config_of(folder: Path | None, overrides: Sequence[str]) -> Config:
    """The settings of the run in `folder`, but for its own place and name."""
    if folder is None:
        return compose(overrides)
    stored = run_folder.read_config(folder)
    try:
        read_settings(stored)
    except InputError as error:
        raise InputError(f"{folder / 'config.yaml'}: {error}") from None
    del stored["output_dir"]
    stored["tracking"]["run_name"] = None
    if ":***@" in stored["tracking"]["uri"]:  # stored without its password
        del stored["tracking"]["uri"]
    started_in = Path(run_folder.read_manifest(folder).get("working_dir", "."))
    if (paths := stored["data"].get("path")) and not Path.cwd().samefile(_or_here(started_in)):
        paths = paths if isinstance(paths, list) else [paths]
        stored["data"]["path"] = [str(started_in / Path(str(path)).expanduser()) for path in paths]
    return compose_from(stored, overrides)


def _or_here(folder: Path) -> Path:
    return folder if folder.is_dir() else Path()


def _fitted_to(case: Case, policy: Policy, name: str) -> Candidate:
    """The policy in the case's `output_dir`. Refuses a case that it does not fit."""
    require_same_plant(policy.microgrid, case.microgrid)
    horizon = case.settings.forecast.horizon
    if horizon < policy.horizon:
        raise InputError(f"expert.horizon is {horizon}, but the policy needs {policy.horizon}")
    candidate = saved_policy(case.settings.output_dir / "policy", name or "a saved policy")
    n_published = max(horizon, case.tariff.published_steps)
    if n_published < policy.layout.n_prices:
        return with_prices_held(candidate, n_published, policy.layout.n_prices)
    return candidate


def require_same_plant(trained: Microgrid, given: Microgrid) -> None:
    if not np.isclose(trained.step_hours, given.step_hours):
        raise InputError(
            f"the data's step is {60 * given.step_hours:g} minutes, but the policy was trained "
            f"at a step of {60 * trained.step_hours:g} (data.step, data.step_minutes)"
        )
    if trained.n_generators != given.n_generators:
        raise InputError(
            f"microgrid.n_generators is {given.n_generators}, "
            f"but the policy was trained for {trained.n_generators}"
        )
    then, now = (dict(flatten(to_dict(each))) for each in (trained, given))
    for key in then | now:
        is_free = key == "step_hours" or key.endswith(_PRICES) or key.startswith("peak")
        if not is_free and then.get(key) != now.get(key):
            raise InputError(
                f"microgrid.{key} is {now.get(key, 'not set')}, "
                f"but the policy was trained for {then.get(key, 'its default')}"
            )
