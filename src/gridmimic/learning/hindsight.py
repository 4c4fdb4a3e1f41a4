"""The expert, told what will really happen. Only training may know that."""

from dataclasses import replace

from gridmimic.control.controllers import ExpertController
from gridmimic.data.scenarios import LOOKAHEAD_DAYS, Scenario
from gridmimic.expert.expert import Expert
from gridmimic.expert.solution import Plan
from gridmimic.learning.task import DemonstrationTask
from gridmimic.plant.signals import Action, Observation


class HindsightTeacher(ExpertController):
    """Plans two days on the truth and follows the first, so a day costs one solve.

    It ignores what is billed by the month, which two days cannot weigh. Fine-tuning learns that.
    """

    def __init__(self, task: DemonstrationTask, scenario: Scenario) -> None:
        self._steps_per_day = round(24 / task.microgrid.step_hours)
        horizon, microgrid = (
            LOOKAHEAD_DAYS * self._steps_per_day,
            replace(task.microgrid, peak=None, contract=None),
        )
        super().__init__(Expert(microgrid, task.safety, horizon, task.solver, max_horizon=horizon))
        self._scenario, self._step = scenario, 0
        # Without any value on the last charge, a plan would spill rather than pay for wear.
        prices = [g.fuel_linear for g in microgrid.generators] + [max(task.mean_buy_price, 0.0)]
        self._value_per_kwh = 0.5 * min(filter(None, prices), default=0.0)
        self._plan: Plan | None = None

    def act(self, observation: Observation) -> Action:
        step_of_day = self._step % self._steps_per_day
        if step_of_day == 0:
            self._plan = self._plan_from(observation)
        self._step += 1
        self.last_solved = self._plan is not None
        return self._idle.act(observation) if self._plan is None else self._plan.action(step_of_day)

    def _plan_from(self, seen: Observation) -> Plan | None:
        scenario, ahead = self._scenario, slice(self._step, self._step + self.expert.horizon)
        series = (scenario.load_kw, scenario.renewable_kw, scenario.buy_price, scenario.sell_price)
        load_kw, renewable_kw, buy_price, sell_price = (each[ahead] for each in series)
        truth = Observation(
            seen.soc_kwh,
            seen.generator_kw,
            load_kw,
            renewable_kw,
            buy_price,
            sell_price,
            seen.time,
            seen.held_hours,
        )
        return self.expert.solve(truth, self._value_per_kwh).plan
