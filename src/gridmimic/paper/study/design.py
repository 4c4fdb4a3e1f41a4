"""What conf/study says, checked."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError

Part = Literal["scaling", "sizes", "ablation", "defaults", "final", "forecasts"]

_COUNTS = ("n_jobs", "n_seeds", "timing_scenarios")
_AXES = ("parts", "microgrids", "policies", "tariffs")
_AXES_OF_NUMBERS = ("n_generators", "horizons", "n_layers", "n_neurons")


@dataclass(frozen=True)
class StudySettings:
    parts: tuple[Part, ...]
    n_jobs: int
    results_dir: Path
    microgrids: tuple[str, ...]
    policies: tuple[Literal["baseline", "paper", "farsighted"], ...]
    n_generators: tuple[int, ...]
    horizons: tuple[int, ...]
    n_layers: tuple[int, ...]
    n_neurons: tuple[int, ...]
    tariffs: tuple[Literal["blocks", "spot"], ...]
    n_seeds: int
    timing_scenarios: int
    small: tuple[str, ...]
    nominal: tuple[str, ...]
    final: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in _COUNTS:
            require_number(f"study.{name}", getattr(self, name), low=1)
        for name in (*_AXES, *_AXES_OF_NUMBERS):
            values = getattr(self, name)
            if not values or len(set(values)) < len(values):
                raise InputError(f"study.{name} must list distinct values, not {list(values)}")
