"""What conf/policy and conf/trainer say, as types that check themselves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridmimic.common.checks import require_choice, require_count, require_number, require_positive
from gridmimic.common.errors import InputError
from gridmimic.common.own_code import OwnCode, Target, require_target_name
from gridmimic.control.network.activations import ACTIVATIONS

_TEACHERS = ("expert", "farsighted", "hindsight", "stochastic", "none")
_OPTIMIZER_KEYS = {"lr": "learning_rate", "weight_decay": "weight_decay"}


@dataclass(frozen=True)
class NoiseSettings:
    """Σ, the covariance of the noise on the expert's action: generators, grid, curtailment.

    A deviation of None follows the microgrid's size. `covariance` replaces all the other fields.
    """

    generator_kw: float | None = 0.0
    grid_kw: float | None = 0.0
    curtailment: float = 0.0
    correlation: float = 0.0
    covariance: tuple[tuple[float, ...], ...] | None = None

    def __post_init__(self) -> None:
        key = "policy.demonstrations.noise"
        for name in ("generator_kw", "grid_kw"):
            if getattr(self, name) is not None:
                require_number(f"{key}.{name}", getattr(self, name))
        require_number(f"{key}.curtailment", self.curtailment, high=1)
        require_number(f"{key}.correlation", self.correlation, low=-1, high=1)
        if self.covariance is not None:
            rows = _checked_covariance(f"{key}.covariance", self.covariance)
            object.__setattr__(self, "covariance", rows)


def _checked_covariance(key: str, rows: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.array([list(row) for row in rows], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a square matrix of numbers, not {rows!r}") from None
    if matrix.shape != (len(matrix), len(matrix)) or not np.isfinite(matrix).all():
        raise InputError(f"{key} must be a square matrix of numbers, not {rows!r}")
    if not np.allclose(matrix, matrix.T, atol=0):
        raise InputError(f"{key} must be symmetric, not {rows!r}")
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -1e-12 * abs(eigenvalues[-1]):
        raise InputError(
            f"{key} must be positive semi-definite, but has the eigenvalue {eigenvalues[0]:g}"
        )
    return tuple(map(tuple, matrix.tolist()))


@dataclass(frozen=True)
class DemonstrationSettings:
    """All that a policy's settings decide about its dataset."""

    noise: NoiseSettings = field(default_factory=NoiseSettings)
    teacher: str = "expert"

    def __post_init__(self) -> None:
        require_choice("policy.demonstrations.teacher", self.teacher, _TEACHERS)


@dataclass(frozen=True)
class PolicySettings:
    name: str = "baseline"
    n_layer: int = 6
    n_neurons: int = 10
    n_beta: int = 0
    t_w: int = 0
    outlook: bool = False
    output: str = "action"
    label: str = "applied"
    dagger_rounds: int = 0
    finetune: bool = False
    demonstrations: DemonstrationSettings = field(default_factory=DemonstrationSettings)
    activation: str = "gelu"
    pretrained: str | None = None
    network: Target | None = None
    extra_features: Target | None = None

    def __post_init__(self) -> None:
        for name in ("network", "extra_features"):
            if getattr(self, name) in ({}, {"_target_": None}):
                object.__setattr__(self, name, None)
        for key, target in self.targets().items():
            OwnCode(key, target)
        for name in ("n_layer", "n_neurons"):
            require_count(f"policy.{name}", getattr(self, name), low=1)
        for name in ("n_beta", "t_w", "dagger_rounds"):
            require_count(f"policy.{name}", getattr(self, name), low=0)
        for name in ("outlook", "finetune"):
            require_choice(f"policy.{name}", getattr(self, name), (True, False))
        require_choice("policy.output", self.output, ("action", "battery", "levels"))
        require_choice("policy.activation", self.activation, ACTIVATIONS)
        require_choice("policy.label", self.label, ("applied", "expert"))
        if self.finetune and self.output == "action":
            raise InputError("policy.finetune needs policy.output=battery or levels, not action")
        if self.is_universal and self.output != "levels":
            raise InputError(
                f"policy.demonstrations.teacher={self.demonstrations.teacher} needs policy=site"
            )
        if self.demonstrations.teacher == "none" and not self.pretrained:
            raise InputError("policy.demonstrations.teacher=none needs policy.pretrained")
        has_hindsight = self.demonstrations.teacher == "hindsight"
        if self.dagger_rounds and (has_hindsight or self.output == "levels"):
            raise InputError(
                "policy.dagger_rounds must be 0 with output=levels or teacher=hindsight"
            )

    def targets(self) -> dict[str, Target]:
        """The user's own code that the policy needs, by its keys in the configuration."""
        named = {"policy.network": self.network, "policy.extra_features": self.extra_features}
        return {key: target for key, target in named.items() if target is not None}

    @property
    def is_universal(self) -> bool:
        return self.demonstrations.teacher in ("stochastic", "none")

    @property
    def features(self) -> str:
        """The name of the feature set that goes with `output` and the teacher."""
        if self.is_universal:
            return "universal"
        return "site" if self.output == "levels" else "paper"

    def check_fits(self, n_generators: int, horizon: int) -> None:
        """Refuse settings that contradict the microgrid or the horizon."""
        if self.t_w > horizon:
            raise InputError(f"policy.t_w ({self.t_w}) must not exceed the horizon ({horizon})")
        covariance = self.demonstrations.noise.covariance
        if covariance is not None and len(covariance) != n_generators + 2:
            raise InputError(
                f"policy.demonstrations.noise.covariance has {len(covariance)} rows, but "
                f"{n_generators} generators, the grid and curtailment need {n_generators + 2}"
            )


@dataclass(frozen=True)
class WindowSettings:
    """The made-up days on which a site's policy is fine-tuned. Spreads are of logarithms."""

    n_days: int = 8
    n_days_with_peak: int = 30
    days_per_batch: int = 120
    mixed_share: float = 0.75
    season_weeks: int = 4
    load_spread: float = 0.15
    renewable_spread: float = 0.2
    price_spread: float = 0.6

    def __post_init__(self) -> None:
        for name in ("n_days", "n_days_with_peak", "days_per_batch"):
            require_count(f"trainer.windows.{name}", getattr(self, name), low=1, high=10_000)
        require_count("trainer.windows.season_weeks", self.season_weeks, high=52)
        for name in ("mixed_share", "load_spread", "renewable_spread", "price_spread"):
            require_number(f"trainer.windows.{name}", getattr(self, name), high=1)


@dataclass(frozen=True)
class WhatIfSettings:
    """The trials that measure a bill's slopes. Nudges are the least and the most, in outputs."""

    trials_per_day: float = 6.0
    cap_trials: float = 5.0
    hold_hours: float = 0.5
    follow_hours: float = 24.0
    level_nudges: tuple[float, float] = (0.05, 0.5)
    generator_nudges: tuple[float, float] = (0.1, 1.0)
    cap_nudges: tuple[float, float] = (0.02, 0.2)
    tier_nudges: tuple[float, float] = (0.1, 1.0)
    switch_sharpness: float = 2.0
    logistic_share: float = 0.1

    def __post_init__(self) -> None:
        _require_positive_fields("trainer.what_if", self)


@dataclass(frozen=True)
class CostateSettings:
    """The nudges where slopes come from costates: the least and the most, in outputs."""

    level_nudges: tuple[float, float] = (0.05, 0.5)
    reserve_nudges: tuple[float, float] = (0.2, 0.6)
    largest_gradient: float = 0.5
    largest_gradient_with_peak: float = 10.0

    def __post_init__(self) -> None:
        _require_positive_fields("trainer.costates", self)


@dataclass(frozen=True)
class PretrainingSettings:
    """Counts of made-up sites, and the weight of the cap's error in cloning."""

    n_taught_sites: int = 2000
    sites_per_batch: int = 32
    new_sites_per_batch: int = 4
    n_validation_sites: int = 100
    cap_weight: float = 4.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(f"pretraining.{name}", value, 100_000)


@dataclass(frozen=True)
class DemandChargeSettings:
    """How fine-tuning differs under a contract's demand charges, with their rare, large slopes."""

    learning_rate_factor: float = 0.2
    level_trials_factor: float = 0.5
    level_nudges: tuple[float, float] = (0.3, 1.5)

    def __post_init__(self) -> None:
        _require_positive_fields("trainer.demand_charges", self)


def _require_positive_fields(section: str, settings: Any) -> None:
    for name, value in vars(settings).items():
        for number in value if isinstance(value, tuple) else [value]:
            require_positive(f"{section}.{name}", number, 1 if "share" in name else 1000)


@dataclass(frozen=True)
class TrainerSettings:
    """An epoch is `steps_per_epoch` optimiser steps and one validation, on any size of dataset."""

    max_steps: int = 4000
    steps_per_epoch: int = 200
    batch_size: int = 512
    learning_rate: float = 0.01
    patience: int = 10
    finetune_steps: int = 1000
    finetune_learning_rate: float = 0.003
    weight_decay: float = 0.0
    augmentation: float = 1.0
    loss: Target = field(default_factory=lambda: {"_target_": "torch.nn.MSELoss"})
    optimizer: Target = field(default_factory=lambda: {"_target_": "torch.optim.AdamW"})
    callbacks: dict[str, Target | None] = field(default_factory=dict)
    highest_first_cap: float = 3.0
    windows: WindowSettings = field(default_factory=WindowSettings)
    what_if: WhatIfSettings = field(default_factory=WhatIfSettings)
    costates: CostateSettings = field(default_factory=CostateSettings)
    demand_charges: DemandChargeSettings = field(default_factory=DemandChargeSettings)

    def __post_init__(self) -> None:
        for name in ("max_steps", "steps_per_epoch", "batch_size", "patience"):
            require_count(f"trainer.{name}", getattr(self, name), low=1)
        require_count("trainer.finetune_steps", self.finetune_steps)
        for name in ("learning_rate", "finetune_learning_rate"):
            require_positive(f"trainer.{name}", getattr(self, name))
        require_number("trainer.weight_decay", self.weight_decay)
        require_number("trainer.augmentation", self.augmentation, high=3)
        require_number("trainer.highest_first_cap", self.highest_first_cap)
        for key, target in self.targets().items():
            require_target_name(key, target.get("_target_"))
        for given, own in _OPTIMIZER_KEYS.items():
            if given in self.optimizer:
                raise InputError(f"trainer.optimizer.{given} is set by trainer.{own}: use that")

    def targets(self) -> dict[str, Target]:
        """By their keys in the configuration. A callback of None is switched off."""
        callbacks = {f"trainer.callbacks.{name}": each for name, each in self.callbacks.items()}
        named = {"trainer.loss": self.loss, "trainer.optimizer": self.optimizer} | callbacks
        return {key: target for key, target in named.items() if target is not None}

    @property
    def has_default_targets(self) -> bool:
        return self.targets() == TrainerSettings().targets()
