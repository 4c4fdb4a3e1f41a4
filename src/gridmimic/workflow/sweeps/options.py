"""What `hydra.sweeper` says, checked."""

from dataclasses import dataclass
from typing import Any, Literal

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError


@dataclass(frozen=True)
class JobSettings:
    n_jobs: int

    def __post_init__(self) -> None:
        require_number("hydra.sweeper.n_jobs", self.n_jobs, low=1)


@dataclass(frozen=True)
class FleetSettings:
    sites: str
    leave_out: tuple[str, ...]
    n_jobs: int | None

    def __post_init__(self) -> None:
        if self.n_jobs is not None:
            require_number("hydra.sweeper.n_jobs", self.n_jobs, low=1)


@dataclass(frozen=True)
class SamplerSettings:
    seed: int
    n_startup_trials: int

    def __post_init__(self) -> None:
        require_number("hydra.sweeper.sampler.seed", self.seed)
        require_number("hydra.sweeper.sampler.n_startup_trials", self.n_startup_trials)


@dataclass(frozen=True)
class SearchSettings(JobSettings):
    n_trials: int
    storage: str
    study_name: str | None
    objectives: tuple[Literal["settled_cost", "bill", "score", "n_weights"], ...]
    sampler: SamplerSettings
    prune_percentile: float | None
    n_seeds: int
    params: dict[str, Any] | None
    sites: str | None = None  # a fleet's folder
    leave_out: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("hydra.sweeper.n_trials", self.n_trials, low=1)
        require_number("hydra.sweeper.n_seeds", self.n_seeds)
        if self.prune_percentile is not None:
            require_number("hydra.sweeper.prune_percentile", self.prune_percentile, high=100)
        if bool(self.sites) != ("score" in self.objectives) or (self.sites and self.objectives[1:]):
            raise InputError(
                "hydra.sweeper.objectives=[score] and a folder of sites need each other, as in "
                "`gridmimic fleet FOLDER sweep=fleet`"
            )
        cost, *rest = self.objectives or ["n_weights"]
        if cost == "n_weights" or rest not in ([], ["n_weights"]):
            raise InputError(
                "hydra.sweeper.objectives must be [settled_cost] or [bill], with n_weights "
                f"second if at all, not [{','.join(self.objectives)}]"
            )

    @property
    def sign(self) -> int:
        """What makes a cost of the first objective."""
        return -1 if self.objectives[0] == "score" else 1

    @property
    def cost_words(self) -> str:
        """The first objective, as it reads in a sentence."""
        return self.objectives[0].replace("_", " ")
