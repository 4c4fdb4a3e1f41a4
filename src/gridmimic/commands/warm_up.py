"""A run's slow start, on two cores: a worker compiles the expert while the libraries load."""

import functools
import importlib
from dataclasses import replace

from gridmimic.experiments import run_folder
from gridmimic.experiments.case import Case
from gridmimic.experiments.stages import demonstration_task
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.teacher import make_teacher
from gridmimic.profiles.scenarios import Scenario
from gridmimic.simulation.controllers import IdleController
from gridmimic.simulation.loop import simulate
from gridmimic.simulation.parallel import meanwhile
from gridmimic.tracking.store import open_store, require_reachable


def warm_up(case: Case) -> None:
    """Changes no result. Without it, every worker would compile the same kernels."""
    settings, task = case.settings, demonstration_task(case)
    require_reachable(settings.tracking)
    run_folder.check_folder(settings.output_dir)
    moment = replace(case.scenarios("train", 1)[0], n_steps=1)
    with meanwhile(functools.partial(_teach, task, moment), settings.n_workers):
        open_store(settings.tracking)
        for module in ("experiments.sequence", "learning.training"):
            importlib.import_module(f"gridmimic.{module}")
        simulate(IdleController(task.microgrid, task.safety), task.microgrid, moment, task.forecast)


def _teach(task: DemonstrationTask, moment: Scenario) -> None:
    simulate(make_teacher(task, moment), task.microgrid, moment, task.forecast)
