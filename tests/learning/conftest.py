import numpy as np
import pytest

from gridmimic import load_policy
from gridmimic.control.loop import simulate
from gridmimic.control.policy import Policy
from gridmimic.data.prices import make_tariff
from gridmimic.data.scenarios import make_scenarios
from gridmimic.data.synthetic import synthetic_profile
from gridmimic.evaluation.metrics import summarise
from gridmimic.expert.expert import SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.learning.demonstrations import build_demonstrations
from gridmimic.learning.recipe import DemonstrationSettings, NoiseSettings
from gridmimic.learning.task import DemonstrationTask
from gridmimic.learning.training import train_policy
from gridmimic.tariffs.prices import TariffSettings
from support import BAND, default_microgrid


class World:
    """Twenty synthetic days, and the paper's task on them."""

    def __init__(self, folders, tariff_kind):
        profile = synthetic_profile(0, n_days=20)
        tariff, days = make_tariff(profile, TariffSettings(tariff_kind)), list(profile.days)
        self.train, self.validation, self.test = (
            make_scenarios(profile, tariff, some, [100, 500, 700, 900], limit)
            for some, limit in ((days[:14], 18), (days[14:17], 3), (days[17:], 3))
        )
        self.task = DemonstrationTask(
            default_microgrid(),
            BAND,
            "grid_first",
            ForecastSettings(12, 80, 80),
            SolverSettings(),
            DemonstrationSettings(NoiseSettings(None, None)),
            tariff.mean_buy_price,
        )
        self._folders, self._root = folders, folders.mktemp("datasets")

    def build(self, task, scenarios):
        return build_demonstrations(self._root, task, scenarios, n_workers=1)

    def fit(self, policy, trainer, seed=0, task=None, train=None, folder=None, **options):
        folder, task = folder or self._folders.mktemp("policy"), task or self.task
        history = train_policy(
            train=self.build(task, train or self.train),
            validation=self.build(task, train or self.validation),
            policy=policy,
            trainer=trainer,
            seed=seed,
            folder=folder,
            **options,
        )
        return load_policy(folder), history

    def as_policy(self, layout, model):
        return Policy(self.task.microgrid, BAND, "grid_first", layout, model.to_network())

    def cost(self, controller, scenarios=None, task=None):
        """The mean settled cost in the real simulator, where no limit may break."""
        task, costs = task or self.task, []
        for scenario in scenarios or self.test:
            trajectory = simulate(controller, task.microgrid, scenario, task.forecast)
            figures = summarise(trajectory, task.microgrid, task.mean_buy_price)
            assert figures["violations"] == 0
            costs.append(figures["settled_cost"])
        return np.mean(costs)


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return World(tmp_path_factory, "blocks")


@pytest.fixture(scope="session")
def spot_world(tmp_path_factory):
    return World(tmp_path_factory, "spot")
