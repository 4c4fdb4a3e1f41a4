"""The generators' part of the program: a power, an on/off choice and a start for each step."""

from gridmimic.expert.general.matrix import Builder, Coefficients, Indices
from gridmimic.expert.problem import Problem
from gridmimic.plant.physics import TOLERANCE_KW, may_switch
from gridmimic.plant.records import GeneratorRecord


class GeneratorPart:
    def __init__(self, builder: Builder, problem: Problem) -> None:
        shape = (len(problem.steps), len(problem.generators))
        self.power = power = builder.columns(*shape)
        self.on = on = builder.binary(*shape)
        self._start = start = builder.columns(*shape)
        least, most, ramp = (problem.generators[key] for key in ("min_kw", "max_kw", "ramp_kw"))
        builder.rows((1.0, power), (-most, on), high=0.0)
        builder.rows((1.0, power), (-least, on), low=0.0)
        self._first_start = builder.rows((1.0, start[0]), (-1.0, on[0]))
        self._first_ramp = builder.rows((1.0, power[0]), (-ramp, on[0]))
        # A stop is `start - on + on before`. Ramps scaled by these keep the relaxation tight.
        builder.rows((1.0, start[1:]), (-1.0, on[1:]), (1.0, on[:-1]), low=0.0)
        builder.rows(
            (1.0, power[1:]),
            (-1.0, power[:-1]),
            (-ramp - least, on[1:]),
            (least, on[:-1]),
            (least, start[1:]),
            high=0.0,
        )
        builder.rows(
            (1.0, power[:-1]), (-1.0, power[1:]), (-ramp, on[:-1]), (least, start[1:]), high=0.0
        )
        self._early_restarts: dict[int, Indices] = {}
        if problem.packed[0]["protected"]:
            for index in range(len(problem.generators)):
                self._add_timers(builder, problem, index)

    def _add_timers(self, builder: Builder, problem: Problem, index: int) -> None:
        """A start in the last `up` steps means on now. One in the last `down`, off before those."""
        on, start = self.on[:, index], self._start[:, index]
        up, down = (
            _steps_to_wait(problem, problem.generators[index], kw, 0.0) for kw in (1.0, 0.0)
        )
        if up > 1:
            rows = builder.rows((-1.0, on), high=0.0)
            for lag in range(up):
                builder.add(rows[lag:], (1.0, start[: len(start) - lag]))
        if down > 1:
            rows = builder.rows((1.0, start), high=1.0)
            for lag in range(1, down):
                builder.add(rows[lag:], (1.0, start[:-lag]))
            builder.add(rows[down:], (1.0, on[:-down]))
            self._early_restarts[index] = rows[:down]

    def fill(self, coefficients: Coefficients, problem: Problem) -> float:
        """Set this part's costs and bounds, and return its constant cost."""
        generators, before_kw = problem.generators, problem.before_kw
        hours, was_on = problem.packed[0]["step_hours"], (before_kw > 0.0).astype(float)
        cost, _, low, high, row_low, row_high = coefficients
        cost[self.power] = hours * generators["fuel_linear"]
        cost[self.on] = hours * generators["running_cost"]
        cost[self._start] = generators["start_cost"] + generators["stop_cost"]
        cost[self.on[-1]] -= generators["stop_cost"]  # the stops' sum telescopes

        high[self.power] = generators["max_kw"]
        slowest_kw = before_kw - generators["ramp_kw"]
        low[self.on[0]] = slowest_kw > TOLERANCE_KW
        low[self.power[0]] = low[self.on[0]] * slowest_kw
        row_low[self._first_start], row_high[self._first_ramp] = -was_on, before_kw
        for index, held_hours in enumerate(problem.held_hours):
            waiting = self.on[
                : _steps_to_wait(problem, generators[index], before_kw[index], held_hours), index
            ]
            low[waiting] = high[waiting] = was_on[index]
        for index, rows in self._early_restarts.items():
            row_high[rows] = 1.0 - was_on[index]
        return float(was_on @ generators["stop_cost"])


def _steps_to_wait(
    problem: Problem, generator: GeneratorRecord, before_kw: float, held_hours: float
) -> int:
    """Until the generator may switch, or the horizon ends."""
    hours, horizon = problem.packed[0]["step_hours"], len(problem.steps)
    free = (t for t in range(horizon) if may_switch(generator, before_kw, held_hours + t * hours))
    return next(free, horizon)
