"""The study's cells: one training and evaluation each, in a folder named after its settings."""

import copy
import functools
import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.paper.study.design import Part, StudySettings
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.identity import identity
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.run_folder import is_finished

Labels = dict[str, Any]

# Each variant of the ablation: its policy, what it changes, and the variant that it is set against.
VARIANTS: dict[str, tuple[str, dict[str, Any], str]] = {
    "baseline": ("baseline", {}, "baseline"),
    "features alone": (
        "paper",
        {"policy.demonstrations.noise.generator_kw": 0, "policy.demonstrations.noise.grid_kw": 0},
        "baseline",
    ),
    "noise alone": ("paper", {"policy.n_beta": 0, "policy.t_w": 0}, "baseline"),
    "paper": ("paper", {}, "baseline"),
    "paper, clean label": ("paper", {"policy.label": "expert"}, "paper"),
    "paper, nearest projection": ("paper", {"safety.projection": "nearest"}, "paper"),
}
_PAPERS_POLICIES = ("baseline", "paper")


@dataclass(frozen=True)
class Cell:
    """`labels` place it in its part's table. Cells of equal settings share a folder."""

    part: Part
    labels: Labels
    folder: Path
    config: Config

    @property
    def name(self) -> str:
        return _name(self.part, self.labels)

    @property
    def is_finished(self) -> bool:
        return is_finished(self.folder)


def plan_cells(
    study: StudySettings,
    compose: Callable[[Sequence[str]], Config],
    profile_digest: str,
    folder: Path,
) -> list[Cell]:
    """Every cell, with its settings checked. `compose` adds the user's overrides to its own."""
    if len(set(map(_short_name, study.microgrids))) < len(study.microgrids):
        raise InputError(f"study.microgrids must differ in name, not {list(study.microgrids)}")
    planner = _Planner(study, functools.cache(compose), profile_digest, folder)
    cells = [cell for part in study.parts for cell in getattr(planner, part)()]
    if not cells:
        raise InputError(
            f"study.parts {list(study.parts)} have no cell for study.policies "
            f"{list(study.policies)}"
        )
    return cells


def distinct(cells: Sequence[Cell]) -> list[Cell]:
    """The first of those that share a folder."""
    first: dict[Path, Cell] = {}
    for cell in cells:
        first.setdefault(cell.folder, cell)
    return list(first.values())


@dataclass(frozen=True)
class _Planner:
    """One method for each part."""

    study: StudySettings
    compose: Callable[[tuple[str, ...]], Config]
    profile_digest: str
    folder: Path

    def scaling(self) -> Iterator[Cell]:
        study = self.study
        for microgrid in study.microgrids:
            nominal = self._nominal(microgrid)
            points = itertools.product(
                sorted({*study.n_generators, nominal[0]}), sorted({*study.horizons, nominal[1]})
            )
            for (n_generators, horizon), policy in itertools.product(points, study.policies):
                is_nominal = (n_generators, horizon) == nominal
                yield self._cell(
                    "scaling",
                    microgrid,
                    policy,
                    study.nominal if is_nominal else study.small,
                    {"microgrid.n_generators": n_generators, "expert.horizon": horizon},
                    n_generators=n_generators,
                    horizon=horizon,
                    nominal=is_nominal,
                )

    def sizes(self) -> Iterator[Cell]:
        study = self.study
        policies = [policy for policy in study.policies if policy in _PAPERS_POLICIES]
        for microgrid, policy, n_layer, n_neurons in itertools.product(
            study.microgrids, policies, study.n_layers, study.n_neurons
        ):
            changes = {"policy.n_layer": n_layer, "policy.n_neurons": n_neurons}
            labels = {"n_layer": n_layer, "n_neurons": n_neurons}
            yield self._cell("sizes", microgrid, policy, study.small, changes, **labels)

    def ablation(self) -> Iterator[Cell]:
        study = self.study
        if set(_PAPERS_POLICIES) <= set(study.policies):
            for microgrid, variant, seed in itertools.product(
                study.microgrids, VARIANTS, range(study.n_seeds)
            ):
                policy, changes, _ = VARIANTS[variant]
                labels = {"variant": variant, "seed": seed}
                changes = changes | {"seed": seed}
                yield self._cell("ablation", microgrid, policy, study.small, changes, **labels)

    def defaults(self) -> Iterator[Cell]:
        """The paper's policy as `gridmimic run` trains it, on the final scenarios."""
        if "paper" in self.study.policies:
            only_days = {"evaluation.consecutive_runs": 0, "evaluation.stress_scenarios": 0}
            yield self._cell(
                "defaults", self.study.microgrids[0], "paper", self.study.final, only_days
            )

    def final(self) -> Iterator[Cell]:
        study = self.study
        if "farsighted" in study.policies:
            for tariff, seed in itertools.product(study.tariffs, range(study.n_seeds)):
                size, labels = (*study.final, f"tariff={tariff}"), {"tariff": tariff, "seed": seed}
                yield self._cell(
                    "final", study.microgrids[0], "farsighted", size, {"seed": seed}, **labels
                )

    def forecasts(self) -> Iterator[Cell]:
        """Both experts on learned forecasts, whose errors need the protected plant."""
        if "farsighted" in self.study.policies:
            changes = {"forecast.kind": "learned", "microgrid.plant": "protected"}
            references = {"evaluation.references": ["rules", "stochastic_expert", "bound"]}
            for tariff in self.study.tariffs:
                size, microgrid = (*self.study.small, f"tariff={tariff}"), self.study.microgrids[0]
                yield self._cell(
                    "forecasts", microgrid, "farsighted", size, changes | references, tariff=tariff
                )

    def _nominal(self, microgrid: str) -> tuple[int, int]:
        settings = read_settings(self.compose((f"microgrid={microgrid}",)))
        return settings.site.hourly.n_generators, settings.forecast.horizon

    def _cell(
        self,
        part: Part,
        microgrid: str,
        policy: str,
        size: Sequence[str],
        changes: Mapping[str, Any],
        **labels: Any,
    ) -> Cell:
        if part != "final":
            changes = {"evaluation.references": [], **changes}
        # Composing takes a fifth of a second, so plain keys are set afterwards.
        config = copy.deepcopy(self.compose((f"microgrid={microgrid}", f"policy={policy}", *size)))
        for key, value in changes.items():
            *sections, last = key.split(".")
            functools.reduce(dict.__getitem__, sections, config)[last] = value
        labels = {"microgrid": _short_name(microgrid), "controller": policy} | labels
        try:
            facts = [self.profile_digest, identity(config), part == "final"]
        except InputError as error:
            raise InputError(f"the cell `{_name(part, labels)}`: {error}") from error
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
        folder = self.folder / f"{policy}-{digest[:12]}"
        return Cell(part, labels, folder, config | {"output_dir": str(folder)})


def _name(part: Part, labels: Labels) -> str:
    return " ".join([part, *(f"{key}={value}" for key, value in labels.items())])


def _short_name(microgrid: str) -> str:
    return re.sub(r"\W", "_", Path(microgrid).stem)
