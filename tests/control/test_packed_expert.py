"""The expert inside the compiled rollout acts exactly as it does from Python."""

import time
from dataclasses import fields, replace

import numpy as np
import pytest

from gridmimic.common.errors import InputError
from gridmimic.control.controllers import ExpertController
from gridmimic.control.loop import Simulation, simulate
from gridmimic.expert.dynamic.curves import PIECE
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.expert.kernels import _solve_by_prices
from gridmimic.plant.parameters import Grid
from gridmimic.tariffs.charges import PeakCharge
from made_up import NOISY, flat_scenario, synthetic_days
from support import BAND, RANGE, default_microgrid, paper_microgrid

NOMINAL = default_microgrid()
PROTECTED = replace(NOMINAL, plant="protected", unserved_penalty=5.0)
TIMED = replace(
    PROTECTED,
    generators=tuple(replace(g, min_up_hours=0.5, min_down_hours=0.5) for g in NOMINAL.generators),
)
WEAK = replace(NOMINAL, grid=Grid(1000))
SPIKES = np.array([0.0] * 8 + [0.6] * 2 + [0.0] * 3 + [0.6] * 2 + [0.0])


def controller_of(microgrid, safety=BAND, **settings):
    return ExpertController(Expert(microgrid, safety, 12, SolverSettings(**settings)))


def can_pack(controller, microgrid=None):
    microgrid = microgrid or controller.microgrid
    return controller.can_pack(microgrid, Simulation(microgrid, flat_scenario(2), NOISY).ahead)


@pytest.fixture
def both_ways(monkeypatch):
    """Compares the two loops. Gives the paths, the run, and how many steps Python decided."""
    steps, act = [], Simulation.act
    monkeypatch.setattr(Simulation, "act", lambda *both: steps.append(1) or act(*both))

    def compare(microgrid, scenario, safety=BAND, **settings):
        packed, plain = (controller_of(microgrid, safety, **settings) for _ in range(2))
        run = simulate(packed, microgrid, scenario, NOISY)
        n_in_python = len(steps)
        expected = simulate(plain, microgrid, scenario, NOISY, on_step=lambda *_: None)
        for name in {field.name for field in fields(run)} - {"scenario", "seconds"}:
            np.testing.assert_array_equal(getattr(run, name), getattr(expected, name), name)
        assert dict(packed.paths) == dict(plain.paths)
        assert packed.paths.total() == scenario.n_steps
        assert (run.seconds > 0).all()
        return packed.paths, run, n_in_python

    return compare


@pytest.mark.parametrize(
    ("microgrid", "safety", "paths"),
    [
        (NOMINAL, BAND, {"prices", "dispatch", "branching"}),
        (paper_microgrid(), RANGE, {"prices"}),
        (PROTECTED, BAND, {"prices", "dispatch"}),
        (default_microgrid(0), BAND, {"charge"}),
        (replace(PROTECTED, generators=()), BAND, {"charge"}),
    ],
)
def test_a_day_needs_no_python(both_ways, microgrid, safety, paths):
    seen, _, n_in_python = both_ways(microgrid, synthetic_days()[0][1], safety)
    assert set(seen) >= paths
    assert n_in_python == 0


def test_timers_reach_the_solver(both_ways):
    scenario = flat_scenario(24, buy_price=SPIKES, sell_price=0.8 * SPIKES)
    _, run, n_in_python = both_ways(TIMED, scenario)
    assert run.generator_kw.any()
    assert n_in_python == 0


def test_python_takes_the_steps_without_a_plan_and_the_rollout_goes_on(both_ways):
    scenario = flat_scenario(6, load_kw=[4200, 900])
    _, run, n_in_python = both_ways(WEAK, scenario)
    assert run.solved.tolist() == [False] + [True] * 5
    assert n_in_python == 1


@pytest.mark.parametrize("hand_over", [True, False])
def test_an_unproven_plan_is_handed_over_or_kept(both_ways, monkeypatch, hand_over):
    monkeypatch.setattr("gridmimic.expert.expert.BUDGET", 1)
    monkeypatch.setattr("gridmimic.expert.expert.BRIEF_BUDGET", 1)
    scenario = synthetic_days()[0][1]
    paths, _, n_in_python = both_ways(NOMINAL, scenario, hand_over=hand_over)
    assert n_in_python == paths["highs"] < scenario.n_steps
    assert (n_in_python > 0) == hand_over


def test_a_protected_battery_outside_its_bounds_is_left_to_python(both_ways):
    _, _, n_in_python = both_ways(PROTECTED, flat_scenario(3, 1400.0), hand_over=False)
    assert 0 < n_in_python < 3


def test_a_full_buffer_is_left_to_python(both_ways, monkeypatch):
    monkeypatch.setattr("gridmimic.control.controllers.new_buffer", lambda: np.empty(8, PIECE))
    assert both_ways(NOMINAL, flat_scenario(3))[2] == 3


def test_the_time_limit_holds_in_the_rollout(both_ways):
    paths, _, n_in_python = both_ways(WEAK, flat_scenario(12), time_limit_seconds=1e-6)
    assert paths["time_limit"] > n_in_python


def test_python_gets_only_the_time_that_the_rollout_left(monkeypatch):
    left, hand_over = [], Expert._hand_over

    def watched(expert, solution, observation, value, deadline):
        left.append(deadline - time.perf_counter())
        return hand_over(expert, solution, observation, value, deadline)

    monkeypatch.setattr("gridmimic.expert.expert.BUDGET", 1)
    controller = controller_of(WEAK)
    monkeypatch.setattr(Expert, "_hand_over", watched)
    monkeypatch.setattr(controller, "_spent_seconds", spent := np.zeros(1))
    act = Simulation.act

    def after_a_long_attempt(simulation, controller):
        assert spent[0] > 0
        spent[0] += 30.0
        return act(simulation, controller)

    monkeypatch.setattr(Simulation, "act", after_a_long_attempt)
    simulate(controller, WEAK, flat_scenario(2), NOISY)
    assert 0 < max(left) < 30
    assert spent[0] == 0


def test_what_the_kernel_cannot_do_is_not_packed():
    class OwnAct(ExpertController):
        def act(self, observation):
            return super().act(observation)

    class OwnSolve(Expert):
        def solve(self, observation, terminal_value_per_kwh=0.0):
            return super().solve(observation, terminal_value_per_kwh)

    assert can_pack(controller_of(NOMINAL))
    assert not can_pack(controller_of(NOMINAL), WEAK)
    assert not can_pack(controller_of(NOMINAL, solver="highs", time_limit_seconds=None))
    assert not can_pack(controller_of(TIMED, hand_over=False, time_limit_seconds=None))
    with_peak = replace(PROTECTED, peak=PeakCharge(price_per_kw=10.0))
    assert not can_pack(controller_of(with_peak, time_limit_seconds=None))
    assert not can_pack(ExpertController(Expert(NOMINAL, BAND, 12), lambda _: 0.1))
    assert not can_pack(OwnAct(Expert(NOMINAL, BAND, 12)))
    assert not can_pack(ExpertController(OwnSolve(NOMINAL, BAND, 12)))


def test_forecasts_shorter_than_the_horizon_are_still_refused():
    with pytest.raises(InputError, match="horizon is 13"):
        simulate(ExpertController(Expert(NOMINAL, BAND, 13)), NOMINAL, flat_scenario(2), NOISY)


def test_the_rollout_and_python_share_one_compiled_solver():
    simulate(controller_of(NOMINAL), NOMINAL, flat_scenario(2), NOISY)
    assert len(_solve_by_prices.signatures) == 1
