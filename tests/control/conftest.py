from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from gridmimic.control.features.paper import Layout
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.plant.signals import Observation
from support import BAND, default_microgrid


@pytest.fixture(scope="session")
def random_policy():
    """An untrained policy whose outputs are of the size of real powers."""

    def make(n_generators=3, outlook=False, projection="grid_first", seed=0, **parts):
        random = np.random.default_rng(seed)
        layout = Layout(n_generators, 12, 288 if outlook else 12, 3, 6, outlook, outlook, 0.07)
        widths = [layout.n_features, 37, 10, layout.n_outputs]

        def draw(scale, *shape):
            return random.normal(0, scale, shape).astype(np.float32)

        network = Network(
            draw(100, widths[0]),
            draw(1e-3, widths[0]),
            tuple(draw(n_in**-0.5 * 2, n_out, n_in) for n_in, n_out in pairwise(widths)),
            tuple(draw(1, width) for width in widths[1:]),
            draw(100, widths[-1]),
            draw(500, widths[-1]),
            parts.get("activation", "gelu"),
        )
        microgrid = parts.get("microgrid") or default_microgrid(n_generators)
        return Policy(microgrid, parts.get("safety", BAND), projection, layout, network)

    return make


@pytest.fixture(scope="session")
def observe():
    def make(n_steps=12, n_prices=288, **changes):
        values = {
            "soc_kwh": 500.0,
            "generator_kw": [0, 250, 900],
            "load_kw": 2000 + 10 * np.arange(n_steps),
            "renewable_kw": np.full(n_steps, 300),
            "buy_price": np.full(n_prices, 0.07),
            "sell_price": np.full(n_prices, -0.21),
            "time": datetime.fromisoformat("2024-03-01T06:00+10:00"),
        }
        return Observation(**values | changes)

    return make
