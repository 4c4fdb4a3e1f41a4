from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmimic.common.errors import InputError
from gridmimic.learning.noise import covariance, draw_noise
from gridmimic.learning.recipe import (
    DemonstrationSettings,
    NoiseSettings,
    PolicySettings,
    TrainerSettings,
)
from gridmimic.plant.parameters import Battery
from support import default_microgrid, paper_microgrid


@pytest.mark.parametrize("microgrid", [default_microgrid(), paper_microgrid()])
def test_the_default_noise_is_30_kw_on_each_power(microgrid):
    assert (covariance(NoiseSettings(None, None), microgrid) == np.diag([900] * 4 + [0])).all()


def test_the_default_noise_shrinks_with_the_site():
    home = replace(default_microgrid(0), battery=Battery(2, 20, 5, 0.95, 0.95, 0, 0.01))
    assert covariance(NoiseSettings(None, None), home).tolist() == [[0.25**2, 0], [0, 0]]


@given(st.integers(0, 5), st.floats(0, 100), st.floats(0, 100), st.floats(0, 1), st.floats(-1, 1))
def test_any_deviations_and_correlation_are_positive_semi_definite(n, a, b, c, correlation):
    matrix = covariance(NoiseSettings(a, b, c, correlation), default_microgrid(n))
    assert np.linalg.eigvalsh(matrix)[0] > -1e-9
    assert np.isfinite(draw_noise(matrix, 3, np.random.default_rng(0))).all()


def test_draws_have_the_covariance_that_was_given():
    rows = [[900, -600, 0], [-600, 400, 0], [0, 0, 0]]
    matrix = covariance(NoiseSettings(covariance=rows), default_microgrid(1))
    draws = draw_noise(matrix, 100_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws.T), rows, rtol=0.02)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (NoiseSettings, {"grid_kw": -1}, "noise.grid_kw"),
        (NoiseSettings, {"correlation": 2}, "noise.correlation"),
        (NoiseSettings, {"covariance": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        (NoiseSettings, {"covariance": [[1, 0], [0.5, 1]]}, "symmetric"),
        (NoiseSettings, {"covariance": [[1, 0], [1]]}, "square"),
        (NoiseSettings, {"covariance": 30}, "square"),
        (DemonstrationSettings, {"teacher": "oracle"}, "teacher"),
        (PolicySettings, {"n_layer": 0}, "policy.n_layer"),
        (PolicySettings, {"n_neurons": 2.5}, "policy.n_neurons"),
        (PolicySettings, {"activation": "ReLU"}, "policy.activation must be gelu or relu"),
        (PolicySettings, {"label": "clean"}, "applied or expert"),
        (TrainerSettings, {"learning_rate": float("nan")}, "trainer.learning_rate"),
    ],
)
def test_impossible_values_are_refused_by_name(kind, values, message):
    with pytest.raises(InputError, match=message):
        kind(**values)


def test_settings_must_fit_the_horizon_and_the_generators():
    with pytest.raises(InputError, match=r"t_w \(13\) must not exceed the horizon \(12\)"):
        PolicySettings(t_w=13).check_fits(3, 12)
    noise = NoiseSettings(covariance=[[1, 0], [0, 1]])
    with pytest.raises(InputError, match=r"has 2 rows, but 3 generators.* need 5"):
        PolicySettings(demonstrations=DemonstrationSettings(noise)).check_fits(3, 12)
