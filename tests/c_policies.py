"""Untrained policies of every kind, whose outputs answer to every input, and the pretrained one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from c_builds import as_observation
from c_observations import draw_observations
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.features.universal import UniversalLayout
from gridmimic.control.loop import Simulation
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.control.pretrained.weights import load_pretrained
from gridmimic.forecasting.spread import fit_spread, leads_read
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.records import Ahead
from gridmimic.tariffs.charges import PeakCharge
from made_up_sites import period_of
from support import BAND

HOUSE_KW = 3.0
TIERS = PeakCharge(3, tiers=((2, 80), (5, 150), (10, 250)))
DIESELS = (
    Generator(1, 4, 2, 0.3, 0, 0.1, 0.1, 0, min_up_hours=3, min_down_hours=2),
    Generator(0, 2, 2, 0.4, 0, 0.1, 0.1, 0, min_up_hours=2, min_down_hours=4),
    Generator(0.5, 1, 1, 0.4, 0, 0.1, 0.1, 0),
)


def house(grid, step_hours=1.0, generators=(), peak=None, curtailed=0.0):
    battery = Battery(1, 10, 4, 0.95, 0.9, 0.01, 0.01, max_charge_kw=3)
    curtailment = Curtailment(curtailed, 1)
    return Microgrid(
        step_hours, generators, battery, Grid(*grid), curtailment, "protected", 10, peak
    )


def pretrained(microgrid, outlook):
    run = Simulation(microgrid, period_of(outlook, "known"), outlook.settings)
    (truth, _, calendar), leads = run.episode, leads_read(1.0, 24)
    told, hours = Ahead(*(each[:, leads] for each in run.ahead)), 24 * calendar.day + calendar.hour
    spread = fit_spread(truth, told, leads, hours, 1.0, microgrid.charges is not None)
    layout = UniversalLayout.of(microgrid, 24, outlook.price_model.width, 0.2, spread)
    return Policy(microgrid, BAND, "grid_first", layout, load_pretrained("auto").network)


def untrained(microgrid, layout, size_kw, activation="gelu", safety=BAND, projection="grid_first"):
    is_site, random = isinstance(layout, SiteLayout), np.random.default_rng(0)
    widths = [layout.n_features, 37, 10, layout.n_outputs]
    scale = np.ones(widths[-1])
    if not is_site:  # it writes kW, but for the curtailment
        scale *= 0.5 * size_kw
        scale[microgrid.n_generators + 1] = 0.2

    def draw(spread, *shape):
        return random.normal(0, spread, shape).astype("f4")

    network = Network(
        draw(0.1, widths[0]),
        np.ones(widths[0], "f4"),
        tuple(draw(1.5 * n_in**-0.5, n_out, n_in) for n_in, n_out in pairwise(widths)),
        tuple(draw(0.2, width) for width in widths[1:]),
        draw(0.1, widths[-1]),
        scale.astype("f4"),
        activation,
    )
    parts = (microgrid, safety, projection, layout)
    if is_site:
        return Policy(*parts, network)
    # Standardised as in training, or the powers would drown the prices and the clock.
    raw = Policy(*parts, network)
    records, is_hostile = draw_observations(raw, size_kw, 60, random)
    seen = [as_observation(record, microgrid.n_generators) for record in records[~is_hostile]]
    features = np.array(list(map(raw.features, seen)))
    scaling = {"input_mean": features.mean(axis=0), "input_gain": 1 / features.std(axis=0)}
    return Policy(*parts, replace(network, **scaling))
