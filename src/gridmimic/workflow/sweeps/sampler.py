"""Optuna's TPE, made never to propose a point that the study has had."""

import itertools
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from optuna.trial import FrozenTrial

from gridmimic.workflow.sweeps.options import SamplerSettings
from gridmimic.workflow.sweeps.space import Space

_TPE_ATTEMPTS = 5


class NoRepeatSampler(BaseSampler):
    """The caller must stop asking once every point of a finite space is taken."""

    def __init__(self, space: Space, settings: SamplerSettings) -> None:
        self._space, self._settings = space, settings

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        return self._space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Space
    ) -> dict[str, Any]:
        taken = [other.params for other in study.get_trials(deepcopy=False)]
        # Seeded by the trial's number, so a restart does not replay the first draws.
        entropy = np.random.SeedSequence([self._settings.seed, trial.number])
        seed = int(entropy.generate_state(1)[0])
        tpe = TPESampler(seed=seed, n_startup_trials=self._settings.n_startup_trials)
        samplers = itertools.chain([tpe] * _TPE_ATTEMPTS, itertools.repeat(RandomSampler(seed)))
        points = (self._draw(sampler, study, trial) for sampler in samplers)
        return next(point for point in points if point not in taken)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        raise AssertionError(f"{param_name} is not in the search space")

    def _draw(self, sampler: BaseSampler, study: Study, trial: FrozenTrial) -> dict[str, Any]:
        def alone(key: str, distribution: BaseDistribution) -> Any:
            by = RandomSampler() if distribution.single() else sampler
            return by.sample_independent(study, trial, key, distribution)

        joint = sampler.sample_relative(
            study, trial, sampler.infer_relative_search_space(study, trial)
        )
        return {
            key: joint[key] if key in joint else alone(key, distribution)
            for key, distribution in self._space.items()
        }
