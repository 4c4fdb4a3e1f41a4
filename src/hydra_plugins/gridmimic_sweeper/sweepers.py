"""Every Hydra application imports this module at its start, so the real work is imported late."""

from typing import TYPE_CHECKING, Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

if TYPE_CHECKING:
    from gridmimic.workflow.sweeps.launching import Multirun


class _Sweeper(Sweeper):
    def __init__(self, **_: Any) -> None:
        """The keys are read from the configuration later, where a misspelt one can be named."""

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self._context, self._config = hydra_context, config
        self._task = task_function

    def _multirun(self) -> "Multirun":
        from gridmimic.workflow.sweeps.launching import Multirun

        return Multirun(self._context, self._config)


class GridSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.grid import run_grid

        run_grid(self._multirun(), self._task, arguments)


class OptunaSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.search import run_search

        run_search(self._multirun(), arguments)


class ShardSweeper(_Sweeper):
    def sweep(self, arguments: list[str]) -> None:
        from gridmimic.workflow.sweeps.shards import run_shards

        run_shards(self._multirun(), arguments)
