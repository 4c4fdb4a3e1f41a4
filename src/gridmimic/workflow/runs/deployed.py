"""The deployed policy that a retraining starts from: a folder, or the registry's model."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.control.storage import load_policy
from gridmimic.deployment.site_file import load_site
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.case import Case, Deployed
from gridmimic.workflow.runs.compatibility import require_fit
from gridmimic.workflow.tracking.store import open_store

LEAST_DAYS = 7


def with_deployed(case: Case) -> Case:
    """Refuses one that the new policy could not be compared with."""
    settings = case.settings.retrain
    found = _in_registry(case) if settings.model else None
    if found and settings.policy:
        raise InputError(
            f"retrain.policy: {settings.model}@{settings.alias} exists, and the new policy must "
            "beat that to move the alias; leave out retrain.policy or retrain.model"
        )
    if found:
        folder, version, trained_in = found
        name = f"version {version} of {settings.model}"
    elif settings.policy:
        given = Path(settings.policy).expanduser()
        run_folder.settle(given)
        folder, version, name = load_policy(given).folder or given, None, f"the policy in {given}"
        trained_in = folder.parent
        if folder.is_relative_to(case.settings.output_dir.resolve()):
            raise InputError(f"output_dir holds {name}, which a worse one would replace")
    else:
        return case

    policy = load_policy(folder)
    policy.load_own_code()
    try:
        require_fit(policy, case)
    except InputError as error:
        raise InputError(f"retrain: {name} cannot run on this site: {error}") from None
    last_day = load_site(folder, policy).facts.last_day or settings.trained_until
    if not last_day and trained_in and run_folder.is_run(trained_in):
        between = run_folder.lineage(trained_in)["trained_between"]
        last_day = between and date.fromisoformat(between[1])
    if not last_day:
        raise InputError(f"{name} does not say its last day of training: set retrain.trained_until")
    case = replace(case, deployed=Deployed(name, folder, last_day, version))
    if (n_days := len(unseen_days(case))) < LEAST_DAYS:
        raise InputError(
            f"retrain: {name} was trained until {last_day}, and {n_days} test days follow that. "
            f"A comparison needs {LEAST_DAYS}: give later data, or set dataset.split.test_from"
        )
    return case


def unseen_days(case: Case) -> list[date]:
    """Those that neither policy was trained on."""
    return [day for day in case.split.test if case.deployed and day > case.deployed.last_day]


def _in_registry(case: Case) -> tuple[Path, str, Path | None] | None:
    """The policy's files, its version, and the folder of its run."""
    from gridmimic.workflow.tracking.aliases import aliased_version, fetch_policy  # imports MLflow

    settings, store = case.settings.retrain, open_store(case.settings.tracking)
    if (version := aliased_version(store, str(settings.model), settings.alias)) is None:
        return None
    folder = fetch_policy(store, version, case.settings.cache_dir / "models")
    place = None
    if version.run_id and store.has_run(version.run_id):
        place = Path(store.client.get_run(version.run_id).data.tags.get("folder", ""))
        manifest = run_folder.read_manifest(place) if run_folder.is_run(place) else {}
        place = place if manifest.get("mlflow_run_id") == version.run_id else None
    return folder, str(version.version), place
