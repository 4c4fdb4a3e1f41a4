"""The steps from a case to a trained policy, shared by `gridmimic run`, DVC and the sweeps."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gridmimic.control.policy import Policy
from gridmimic.control.pretrained.weights import load_pretrained
from gridmimic.control.storage import load_policy, save_policy
from gridmimic.data.scenarios import Scenario
from gridmimic.deployment.site_file import save_outlook
from gridmimic.learning.dataset import Dataset
from gridmimic.learning.demonstrations import build_demonstrations
from gridmimic.learning.layouts import can_start_from, make_layout
from gridmimic.learning.task import DemonstrationTask
from gridmimic.workflow.config.targets import load_parts
from gridmimic.workflow.runs.cache import cache_root
from gridmimic.workflow.runs.case import Case

History = list[dict[str, float]]
OnEpoch = Callable[[int, dict[str, float]], None]


class Demonstrations(NamedTuple):
    train: Dataset
    validation: Dataset


def demonstration_task(case: Case) -> DemonstrationTask:
    settings = case.settings
    is_stochastic = settings.policy.demonstrations.teacher == "stochastic"
    return DemonstrationTask(
        microgrid=case.microgrid,
        safety=case.safety,
        projection=settings.site.projection,
        forecast=settings.forecast,
        solver=settings.solver,
        settings=settings.policy.demonstrations,
        mean_buy_price=case.tariff.mean_buy_price,
        seed=settings.dataset.seed,
        uncertainty=case.uncertainty if is_stochastic else None,
    )


def demonstration_scenarios(case: Case) -> tuple[list[Scenario], list[Scenario]]:
    """Those that train, and those that validate: single days, or for a backtest whole weeks."""
    dataset = case.settings.dataset
    cut = case.weeks if case.is_backtest else case.scenarios
    return cut("train", dataset.n_train), cut("validation", dataset.n_validation)


def demonstrations_root(case: Case) -> Path:
    return cache_root(case.settings.cache_dir, "demonstrations")


def demonstrate(case: Case) -> Demonstrations:
    """Build the demonstrations, or find them in the cache."""
    task, n_workers = demonstration_task(case), case.settings.n_workers
    return Demonstrations(
        *(
            build_demonstrations(demonstrations_root(case), task, scenarios, n_workers)
            for scenarios in demonstration_scenarios(case)
        )
    )


def start_of(case: Case) -> Policy | None:
    """The deployed policy, if training can go on from its weights."""
    start = case.deployed and load_policy(case.deployed.folder)
    return start if start and can_start_from(start, case.settings.policy, case.microgrid) else None


def train(
    case: Case, demonstrations: Demonstrations, folder: Path, on_epoch: OnEpoch | None = None
) -> History:
    """Write the policy to `folder`, with its forecaster. `on_epoch` may raise to stop."""
    settings = case.settings
    if settings.policy.pretrained and not settings.trains:
        layout = make_layout(demonstrations.train, settings.policy)
        network = load_pretrained(settings.policy.pretrained).network
        save_policy(
            Policy(case.microgrid, case.safety, settings.site.projection, layout, network), folder
        )
        save_outlook(case.outlook, folder, case.named_zone, case.last_trained_day)
        return []

    from gridmimic.learning.training import train_policy  # torch takes seconds to import

    history = train_policy(
        train=demonstrations.train,
        validation=demonstrations.validation,
        policy=settings.policy,
        trainer=settings.trainer,
        seed=settings.seed,
        folder=folder,
        on_epoch=on_epoch,
        n_workers=settings.n_workers,
        parts=load_parts(settings),
        checkpoints_root=settings.cache_dir / "checkpoints",
        start=start_of(case),
    )
    save_outlook(case.outlook, folder, case.named_zone, case.last_trained_day)
    return history
