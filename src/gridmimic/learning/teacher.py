"""The controller that is imitated: an expert, maybe with hindsight or a value on its last state."""

from gridmimic.common.errors import InputError
from gridmimic.control.controllers import ExpertController
from gridmimic.control.stochastic_expert import StochasticExpert
from gridmimic.data.scenarios import Scenario
from gridmimic.expert.expert import Expert
from gridmimic.learning.hindsight import HindsightTeacher
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.terminal_values import terminal_values
from gridmimic.plant.records import pack
from gridmimic.plant.signals import Observation

Teacher = ExpertController | StochasticExpert


def make_teacher(task: DemonstrationTask, scenario: Scenario | None = None) -> Teacher:
    """One for each scenario. Only the teacher with hindsight must be told which."""
    if task.settings.teacher == "hindsight":
        if scenario is None:
            raise InputError(
                "teacher=hindsight only demonstrates; the reference like it is `bound`"
            )
        return HindsightTeacher(task, scenario)
    if task.settings.teacher == "stochastic":
        if task.uncertainty is None:
            raise ValueError("the stochastic teacher needs the task's uncertainty")
        return StochasticExpert(task.microgrid, task.uncertainty)
    horizon = task.forecast.horizon
    expert = Expert(task.microgrid, task.safety, horizon, task.solver)
    if task.settings.teacher == "expert":
        return ExpertController(expert)
    site, generators = pack(task.microgrid, task.safety)

    def value_last_state(observation: Observation) -> float:
        per_kwh, running = terminal_values(
            site,
            generators,
            observation.soc_kwh,
            observation.load_kw[:horizon],
            observation.renewable_kw[:horizon],
            observation.buy_price[horizon:],
            observation.sell_price[horizon:],
            float(task.mean_buy_price),
        )
        expert.value_running(running)
        return per_kwh

    return ExpertController(expert, value_last_state)
