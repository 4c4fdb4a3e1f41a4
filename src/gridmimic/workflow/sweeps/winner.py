"""The best trial, trained again on fresh seeds, tested once, and written out as overrides."""

import shlex
from contextlib import suppress
from pathlib import Path

from filelock import Timeout
from optuna.trial import FrozenTrial

from gridmimic.common.files import write_text
from gridmimic.common.keys import flatten
from gridmimic.common.progress import say
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.overrides import spell
from gridmimic.workflow.config.site_files import original_override
from gridmimic.workflow.runs.run_folder import is_finished
from gridmimic.workflow.sweeps.shared_study import SharedStudy
from gridmimic.workflow.sweeps.space import as_overrides, describe
from gridmimic.workflow.sweeps.spec import SearchSpec
from gridmimic.workflow.tracking.passwords import hide_password

_DIVERGED = "diverged.txt"
_NOT_TO_PASTE = ("sweep", "hydra", "output_dir", "tracking.run_name", "seed", "evaluation.days")


def winner_folders(spec: SearchSpec, study: SharedStudy) -> dict[int, Path]:
    """By seed."""
    front = study.front()
    if not front or spec.sites:  # a fleet's winner is run as a fleet
        return {}
    return {
        seed: study.folder / f"winner-{front[0].number:03d}-seed-{seed}"
        for seed in fresh_seeds(spec, study)
    }


def fresh_seeds(spec: SearchSpec, study: SharedStudy) -> range:
    """The winner is partly a lucky draw, so no trial has had these."""
    used = [trial.params.get("seed", 0) for trial in study.trials()]
    first = max(spec.base.settings.seed, *used) + 1
    return range(first, first + spec.settings.n_seeds)


def overrides_to_paste(spec: SearchSpec, trial: FrozenTrial) -> list[str]:
    given = [*spec.fixed, *as_overrides(trial.params)]
    return [item for item in given if not _is_left_out(item.partition("=")[0].lstrip("+~"))]


def has_ended(folder: Path) -> bool:
    return is_finished(folder) or (folder / _DIVERGED).exists()


def retrain(spec: SearchSpec, study: SharedStudy) -> None:
    """Take the seeds that no other worker has, then any that one of them dropped."""
    for blocking in (False, True):
        for seed, folder in winner_folders(spec, study).items():
            with suppress(Timeout), study.lock(folder.name, blocking):
                if not has_ended(folder):
                    _train_and_test(spec, study.front()[0], seed, folder)


def _train_and_test(spec: SearchSpec, winner: FrozenTrial, seed: int, folder: Path) -> None:
    from gridmimic.learning.fitting import DivergedError
    from gridmimic.workflow.runs.sequence import run_case

    name = f"winner #{winner.number} seed={seed} {describe(winner.params)}"
    say(f"training the winner, trial {winner.number}, with seed={seed}")
    case = spec.case(_on_test_days(spec, winner, seed), folder, name)
    try:
        run_case(case, parent_id=spec.parent_id, tags={"outcome": "winner"})
    except DivergedError as error:  # it would do so again, so it is a result
        write_text(folder / _DIVERGED, f"{error}\n")


def _on_test_days(spec: SearchSpec, trial: FrozenTrial, seed: int) -> Config:
    config = spec.config(trial.params)
    return config | {"seed": seed, "evaluation": config["evaluation"] | {"days": "test"}}


def command_for(spec: SearchSpec, trial: FrozenTrial, seed: int) -> str:
    """The shell command that trains this point without the sweep, and tests it."""
    overrides = overrides_to_paste(spec, trial)
    # What the preset set must now be spelt out.
    if not any(item.startswith(("policy=", "policy.name=")) for item in overrides):
        overrides.insert(0, f"policy={spec.base.settings.policy.name}")
    plain = dict(flatten(spec.multirun.compose(overrides)))
    for key, value in flatten(_on_test_days(spec, trial, seed)):
        if key != "output_dir" and not key.startswith("tracking.") and plain.get(key) != value:
            overrides.append(f"{'' if key in plain else '++'}{key}={spell(value)}")
    return hide_password(shlex.join(["gridmimic", "run", *map(original_override, overrides)]))


def _is_left_out(key: str) -> bool:
    return key in _NOT_TO_PASTE or key.startswith(("hydra.", "hydra/"))
