"""A run's slow start, on two cores: a worker compiles the expert, and this process all the rest.

None of it changes a result. Without it, every worker would compile the same kernels, one stage
after the other.
"""

import contextlib
import functools
import importlib
import logging
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gridmimic.common.arrays import as_floats
from gridmimic.common.errors import InputError
from gridmimic.common.jit.compiled import has_cached_kernels, specialised
from gridmimic.common.parallel import count_workers, meanwhile
from gridmimic.common.progress import stage
from gridmimic.control.controller import Controller
from gridmimic.control.controllers import ExpertController, IdleController
from gridmimic.control.loop import Simulation, simulate
from gridmimic.control.rollout import rollout
from gridmimic.control.rules.price_rules import RuleController, Rules
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.control.storage import load_policy
from gridmimic.data.scenarios import Scenario
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.learning.demonstrations import build_demonstrations
from gridmimic.learning.layouts import features_for
from gridmimic.learning.recipe import TrainerSettings
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.teacher import make_teacher
from gridmimic.plant.records import Ahead
from gridmimic.plant.signals import Action, Observation
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.runs import run_folder
from gridmimic.workflow.runs.case import Case
from gridmimic.workflow.runs.checking import checked_case
from gridmimic.workflow.runs.references import cache_references
from gridmimic.workflow.runs.stages import demonstration_task
from gridmimic.workflow.tracking.store import open_store

_REHEARSAL_STEPS = 4
_WARMING_UP = "loading the solver; its first use on a machine compiles it, in about a minute"


@contextlib.contextmanager
def prepared_case(config: Config) -> Iterator[Case]:
    """Every refusal first, then the slow start, with the run's folder locked from there on."""
    case = checked_case(config)
    with run_folder.lock(case.settings.output_dir), _caching_references(case):
        with stage(_WARMING_UP, only_on_terminal=True):
            warm_up(case)
        yield case


def warm_up(case: Case) -> None:
    """For a whole run in this process, which also loads its libraries meanwhile."""
    settings = case.settings
    is_idle = settings.policy.demonstrations.teacher == "none" and not _needs_rehearsal(case)
    with contextlib.nullcontext() if is_idle else _compiling_the_teachers([case]):
        open_store(settings.tracking)
        for module in ("workflow.runs.sequence", *["learning.training"] * settings.trains):
            importlib.import_module(f"gridmimic.{module}")
        if settings.trains and _needs_rehearsal(case):
            _rehearse(case)


def compile_ahead(cases: Sequence[Case]) -> None:
    """For the stages that follow in other processes. It does nothing once a machine is warm."""
    if cold := list(filter(_needs_rehearsal, cases)):
        with _compiling_the_teachers(cold):
            for case in cold:
                _rehearse(case)


def _caching_references(case: Case) -> contextlib.AbstractContextManager[None]:
    """They need no policy, so a worker makes them while this process loads libraries and trains."""
    if not case.is_backtest or _needs_rehearsal(case):
        return contextlib.nullcontext()
    alone = replace(case, settings=replace(case.settings, n_workers=1))
    return meanwhile(functools.partial(cache_references, alone), case.settings.n_workers)


def _compiling_the_teachers(cases: Sequence[Case]) -> contextlib.AbstractContextManager[None]:
    lessons = [
        (
            demonstration_task(case),
            _first_steps(case, 1),
            case.is_backtest and _needs_rehearsal(case),
        )
        for case in cases
    ]
    return meanwhile(functools.partial(_teach, lessons), cases[0].settings.n_workers)


def _teach(lessons: Sequence[tuple[DemonstrationTask, Scenario, bool]]) -> None:
    """A site's teacher compiles sooner than its policy, which leaves time for its rules."""
    for task, moment, with_site_rules in lessons:
        if task.settings.teacher == "none":  # the expert is still a reference
            task = replace(task, settings=replace(task.settings, teacher="expert"))
        controllers: list[Controller] = [make_teacher(task, moment)]
        if with_site_rules:
            controllers.append(SiteRuleController(task.microgrid, task.safety, SiteRules()))
        for controller in controllers:
            simulate(controller, task.microgrid, moment, task.forecast)


def _needs_rehearsal(case: Case) -> bool:
    features = features_for(case.settings.policy, case.microgrid).__module__
    modules = ("gridmimic.control.rollout", "gridmimic.control.packed_policy", features)
    return count_workers(case.settings.n_workers) > 1 and not has_cached_kernels(*modules)


def _rehearse(case: Case) -> None:
    """Demonstrate, train and act on a few steps, with a teacher that needs no solver."""
    from gridmimic.learning.training import train_policy

    task, moment = demonstration_task(case), _first_steps(case, _REHEARSAL_STEPS)
    policy = replace(case.settings.policy, dagger_rounds=0, network=None, extra_features=None)
    if task.uncertainty:  # this teacher's labels cannot be stood in for
        task = replace(task, settings=replace(task.settings, teacher="none"), uncertainty=None)
        policy = replace(policy, demonstrations=task.settings, pretrained="auto")
    microgrid, safety = task.microgrid, task.safety
    # What is wrong with these few steps is for the real run to say, if it matters there.
    with tempfile.TemporaryDirectory() as name, _unlogged(), contextlib.suppress(InputError):
        folder = Path(name)
        dataset = build_demonstrations(folder, task, [moment], n_workers=1, make=_StandIn)
        train_policy(
            train=dataset,
            validation=dataset,
            policy=policy,
            trainer=TrainerSettings(max_steps=1, finetune_steps=1),
            seed=0,
            folder=folder / "policy",
        )
        controllers: list[Controller] = [load_policy(folder / "policy")]
        if not case.is_backtest:
            controllers.append(RuleController(microgrid, safety, Rules(0, 0, 0, 1, 1)))
        for controller in controllers:
            simulate(controller, microgrid, moment, task.forecast)
        if not case.is_backtest:
            _compile_experts_rollout(task, moment)


def _compile_experts_rollout(task: DemonstrationTask, moment: Scenario) -> None:
    """For the `expert` reference. It runs no step, and so needs no solver."""
    expert = Expert(task.microgrid, task.safety, 1, SolverSettings(time_limit_seconds=None))
    run = Simulation(task.microgrid, moment, task.forecast)
    packed = ExpertController(expert).pack_at(0, Ahead(*map(as_floats, run.ahead)))
    specialised(rollout, packed)(packed, run.packed, run.episode, run.row, run.recording, 0, 0)


class _StandIn(ExpertController):
    def __init__(self, task: DemonstrationTask, _: Scenario) -> None:
        self.last_solved = True
        self._idle = IdleController(task.microgrid, task.safety)

    @property
    def paths(self) -> Counter[str]:
        return Counter()

    def act(self, observation: Observation) -> Action:
        return self._idle.act(observation)


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    logging.disable(logging.INFO)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _first_steps(case: Case, n_steps: int) -> Scenario:
    return replace(case.scenarios("train", 1)[0], n_steps=n_steps)
