from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from c_policies import house, pretrained
from gridmimic.control.features.paper import Layout
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.control.rules.as_policy import rules_policy
from gridmimic.control.rules.site_rules import SiteRules
from gridmimic.control.storage import save_policy
from gridmimic.deployment.site_file import save_outlook
from gridmimic.plant.parameters import (
    BandSafety,
    Battery,
    Curtailment,
    Generator,
    Grid,
    Microgrid,
)
from gridmimic.tariffs.charges import PeakCharge
from made_up_sites import house_table, outlook_of


@pytest.fixture(scope="session")
def weak_grid():
    return Microgrid(
        step_hours=1,
        generators=(
            Generator(1, 4, 2, 0.3, 0, 0.1, 0.1, 0, min_up_hours=3, min_down_hours=2),
            Generator(0.5, 2, 2, 0.4, 0, 0.1, 0.1, 0, min_up_hours=2, min_down_hours=4),
        ),
        battery=Battery(0, 10, 3, 0.95, 0.95, 0, 0.01),
        grid=Grid(3, 1),
        curtailment=Curtailment(0, 0),
        plant="protected",
        unserved_penalty=10,
        peak=PeakCharge(2, price_per_kw=5),
    )


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Store an untrained policy that answers to every input, and switches generators often."""

    def store(microgrid, outlook=None, size_kw=2.0):
        horizon = outlook.settings.horizon if outlook else 6
        n_prices = outlook.price_model.width if outlook else 8
        layout = Layout(microgrid.n_generators, horizon, n_prices, 1, 1, True, True, 0.2)
        widths = [layout.n_features, 16, layout.n_outputs]
        random = np.random.default_rng(1)
        gain = np.full(widths[0], 1 / size_kw, np.float32)
        gain[0] /= 5  # the charge
        network = Network(
            np.zeros(widths[0], np.float32),
            gain,
            tuple(
                random.normal(0, a**-0.5, (b, a)).astype(np.float32) for a, b in pairwise(widths)
            ),
            tuple(np.zeros(width, np.float32) for width in widths[1:]),
            np.zeros(widths[-1], np.float32),
            np.full(widths[-1], 2 * size_kw, np.float32),
        )
        folder = tmp_path_factory.mktemp("run") / "policy"
        save_policy(Policy(microgrid, BandSafety(0.1, 0, 0), "grid_first", layout, network), folder)
        if outlook:
            save_outlook(outlook, folder)
        return folder

    return store


@pytest.fixture(scope="session")
def store_good(tmp_path_factory):
    """Store the pretrained policy, or careful rules for a site with generators."""

    def store(microgrid, outlook):
        if microgrid.generators:
            rules = SiteRules(start_level=0.3, stop_level=0.6, margin_kw=1.5)
            policy = rules_policy(
                microgrid, BandSafety(0.1, 0, 0), rules, 24, outlook.price_model.width
            )
        else:
            policy = pretrained(microgrid, outlook)
        save_policy(policy, folder := tmp_path_factory.mktemp("good") / "policy")
        save_outlook(outlook, folder)
        return folder

    return store


@pytest.fixture(scope="session")
def shop(store_good, outlook):
    """A house with a band and a charge on each kW of its peak."""
    return store_good(
        replace(house((9, 3), peak=PeakCharge(price_per_kw=9)), inverter="band"), outlook
    )


@pytest.fixture(scope="session")
def outlook():
    return outlook_of(house_table())


@pytest.fixture(scope="session")
def folder(store, weak_grid, outlook):
    return store(weak_grid, outlook)
