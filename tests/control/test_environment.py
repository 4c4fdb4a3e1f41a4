import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gridmimic.common.errors import InputError
from gridmimic.control.controllers import IdleController
from gridmimic.control.environment import MicrogridEnv
from gridmimic.control.loop import simulate
from gridmimic.evaluation.metrics import summarise
from made_up import NOISY, synthetic_days
from support import BAND, default_microgrid


def make_env(n_generators=3, safety=BAND):
    scenarios, mean_buy_price = synthetic_days()
    return MicrogridEnv(default_microgrid(n_generators), safety, scenarios, NOISY, mean_buy_price)


@pytest.mark.parametrize("n_generators", [0, 3])
def test_the_environment_passes_gymnasiums_checks(n_generators):
    scenarios, mean_buy_price = synthetic_days()
    env = gymnasium.make(
        "gridmimic.control.environment:gridmimic/Microgrid-v0",
        microgrid=default_microgrid(n_generators),
        safety=BAND,
        scenarios=scenarios,
        forecast=NOISY,
        mean_buy_price=mean_buy_price,
    )
    check_env(env.unwrapped)
    assert env.action_space.shape == (n_generators + 2,)


def test_the_rewards_sum_to_minus_the_settled_cost_of_the_same_controller():
    env, microgrid, (scenarios, mean_buy_price) = make_env(), default_microgrid(), synthetic_days()
    seen, _ = env.reset(options={"scenario": 1})
    total, over = 0.0, False
    while not over:
        net_kw = seen["load_kw"][0] - seen["renewable_kw"][0]
        seen, reward, _, over, _ = env.step(np.array([-1, -1, -1, net_kw / 15000, -1]))
        total += reward
    idle = simulate(IdleController(microgrid, BAND), microgrid, scenarios[1], NOISY)
    assert -total == pytest.approx(summarise(idle, microgrid, mean_buy_price)["settled_cost"])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(5))


@pytest.mark.parametrize("safety", [BAND, None])
def test_random_actions_break_limits_only_without_the_projection(safety):
    env = make_env(safety=safety)
    env.reset(options={"scenario": 1})
    env.action_space.seed(0)
    broken = [env.step(env.action_space.sample())[4]["broken"] for _ in range(200)]
    assert any(broken) == (safety is None)
    with pytest.raises(InputError, match="5 finite numbers"):
        env.step(np.full(5, np.nan))
