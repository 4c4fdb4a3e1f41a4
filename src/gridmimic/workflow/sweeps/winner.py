"""The best trial, trained again on fresh seeds, tested once, and written out as overrides."""

import shlex
from contextlib import suppress
from pathlib import Path

from filelock import Timeout
from optuna.trial import FrozenTrial

from gridmimic.common.errors import InputError
from gridmimic.common.files import write_text
from gridmimic.common.keys import flatten
from gridmimic.common.progress import say
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.overrides import spell
from gridmimic.workflow.config.site_files import original_override
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.sweeps.ledger import Ledger
from gridmimic.workflow.sweeps.plan import Plan
from gridmimic.workflow.sweeps.space import as_overrides, describe
from gridmimic.workflow.tracking.passwords import hide_password

_DIVERGED = "diverged.txt"
_NOT_TO_PASTE = ("sweep", "hydra", "output_dir", "tracking.run_name", "seed", "evaluation.days")


def winner_folders(plan: Plan, ledger: Ledger) -> dict[int, Path]:
    """By seed. The winner is partly a lucky draw, so no trial has had these seeds."""
    front = ledger.front()
    if not front:
        return {}
    used = [trial.params.get("seed", 0) for trial in ledger.trials()]
    first = max(plan.base.settings.seed, *used) + 1
    return {
        seed: ledger.folder / f"winner-{front[0].number:03d}-seed-{seed}"
        for seed in range(first, first + plan.settings.n_seeds)
    }


def is_finished(folder: Path) -> bool:
    try:
        run_folder.read_metrics(folder)
    except InputError:
        return False
    return True


def has_ended(folder: Path) -> bool:
    return is_finished(folder) or (folder / _DIVERGED).exists()


def retrain(plan: Plan, ledger: Ledger) -> None:
    """Take the seeds that no other worker has, then any that one of them dropped."""
    for blocking in (False, True):
        for seed, folder in winner_folders(plan, ledger).items():
            with suppress(Timeout), ledger.lock(folder.name, blocking):
                if not has_ended(folder):
                    _train_and_test(plan, ledger.front()[0], seed, folder)


def _train_and_test(plan: Plan, winner: FrozenTrial, seed: int, folder: Path) -> None:
    from gridmimic.learning.fitting import DivergedError
    from gridmimic.workflow.runs.sequence import run_case

    name = f"winner #{winner.number} seed={seed} {describe(winner.params)}"
    say(f"training the winner, trial {winner.number}, with seed={seed}")
    case = plan.case(_on_test_days(plan, winner, seed), folder, name)
    try:
        run_case(case, parent_id=plan.parent_id, tags={"outcome": "winner"})
    except DivergedError as error:  # it would do so again, so it is a result
        write_text(folder / _DIVERGED, f"{error}\n")


def _on_test_days(plan: Plan, trial: FrozenTrial, seed: int) -> Config:
    config = plan.config(trial.params)
    return config | {"seed": seed, "evaluation": config["evaluation"] | {"days": "test"}}


def command_for(plan: Plan, trial: FrozenTrial, seed: int) -> str:
    """The shell command that trains this point without the sweep, and tests it."""
    given = [*plan.fixed, *as_overrides(trial.params)]
    overrides = [item for item in given if not _is_left_out(item.partition("=")[0].lstrip("+~"))]
    # What the preset set must now be spelt out.
    if not any(item.startswith(("policy=", "policy.name=")) for item in overrides):
        overrides.insert(0, f"policy={plan.base.settings.policy.name}")
    plain = dict(flatten(plan.multirun.compose(overrides)))
    for key, value in flatten(_on_test_days(plan, trial, seed)):
        if key != "output_dir" and not key.startswith("tracking.") and plain.get(key) != value:
            overrides.append(f"{'' if key in plain else '++'}{key}={spell(value)}")
    return hide_password(shlex.join(["gridmimic", "run", *map(original_override, overrides)]))


def _is_left_out(key: str) -> bool:
    return key in _NOT_TO_PASTE or key.startswith(("hydra.", "hydra/"))
