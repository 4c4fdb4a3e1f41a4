"""All that a worker needs to know of its sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.deployed import with_deployed
from gridmimic.workflow.sweeps.launching import Multirun
from gridmimic.workflow.sweeps.options import SearchSettings
from gridmimic.workflow.sweeps.shared_study import SharedStudy, open_study
from gridmimic.workflow.sweeps.space import Point, Space, as_overrides


@dataclass(frozen=True)
class SearchSpec:
    """`fixed` holds the overrides that all trials share, and `base` is the case at one point."""

    multirun: Multirun
    settings: SearchSettings
    space: Space
    fixed: Sequence[str]
    base: Case
    study_name: str
    parent_id: str = ""
    sites: Mapping[str, Path] = field(default_factory=dict)  # of a fleet; `base` is its first

    def open_study(self) -> SharedStudy:
        return open_study(self.settings, self.space, self.study_name)

    def config(self, point: Point) -> Config:
        return self.multirun.compose([*self.fixed, *as_overrides(point)])

    def case(self, config: Config, folder: Path, run_name: str) -> Case:
        n_workers = config["n_workers"] or self.multirun.cores_per_job(self.settings.n_jobs)
        tracking = config["tracking"] | {"run_name": run_name}
        placed = {"output_dir": str(folder), "n_workers": n_workers, "tracking": tracking}
        settings = read_settings(config | placed)
        base = self.base.settings
        is_same_data = (settings.data, settings.forecast.inputs) == (
            base.data,
            base.forecast.inputs,
        )
        return with_deployed(load_case(settings, self.base.profile if is_same_data else None))
