"""Every Hydra application imports this module at its start, so the real work is imported late."""

from typing import Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class _Sweeper(Sweeper):
    def __init__(self, **_: Any) -> None:
        """The keys are read from the configuration later, where a misspelt one can be named."""

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        from gridmimic.workflow.sweeps.launching import Multirun

        self._multirun, self._task = Multirun(hydra_context, config), task_function


class GridSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.grid import run_grid

        run_grid(self._multirun, self._task, arguments)


class OptunaSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.search import run_search

        run_search(self._multirun, arguments)


class ShardSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.shards import run_shards

        run_shards(self._multirun, arguments)


class FleetSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.fleet.running import run_fleet

        run_fleet(self._multirun, arguments)
