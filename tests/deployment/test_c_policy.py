"""`gridmimic_act` against `policy.act`, under the sanitizers. `--c-observations` sets how often."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from c_builds import (
    DRIVERS,
    SANITIZED,
    STRICT,
    as_observation,
    observation_type,
    policy_sources,
    require_tools,
    run,
)
from c_observations import compare_actions, draw_observations
from c_policies import DIESELS, HOUSE_KW, TIERS, house, untrained
from gridmimic.control import storage
from gridmimic.control.features.paper import Layout
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.packed_policy import summaries_of
from gridmimic.control.policy import Policy
from gridmimic.control.storage import save_policy
from gridmimic.deployment.c_export.export import export_c
from gridmimic.plant.parameters import Battery, Curtailment, Grid
from gridmimic.plant.records import Ahead
from gridmimic.tariffs.calendar import unmetered
from gridmimic.tariffs.charges import PeakCharge
from later_features import LaterLayout
from support import RANGE, default_microgrid, paper_microgrid

pytestmark = pytest.mark.slow

PLANT_KW = 2500.0
PER_KW = PeakCharge(2, price_per_kw=9)
BATCH = 5000


def weak(microgrid):
    return replace(microgrid, grid=Grid(1500))


# A microgrid, a layout, its typical load, and the policy's other choices.
CASES = {
    "paper": (weak(default_microgrid()), Layout(3, 12, 12, 3, 6, False, False, 0.07), PLANT_KW, {}),
    "baseline, range, nearest": (
        weak(paper_microgrid(5)),
        Layout(5, 6, 6, 0, 0, False, False, 0.07),
        PLANT_KW,
        {"activation": "relu", "safety": RANGE, "projection": "nearest"},
    ),
    "farsighted, nearest": (
        weak(default_microgrid()),
        Layout(3, 27, 288, 1, 2, True, True, 0.07),
        PLANT_KW,
        {"activation": "silu", "projection": "nearest"},
    ),
    "farsighted, range": (
        paper_microgrid(1),
        Layout(1, 12, 50, 0, 0, True, True, 0.07),
        PLANT_KW,
        {"safety": RANGE},
    ),
    "farsighted, protected": (
        house((2, 1), 1, DIESELS, curtailed=0.3),
        Layout(3, 24, 24, 0, 0, True, True, 0.2),
        HOUSE_KW,
        {"activation": "tanh"},
    ),
    "site, per kW": (
        house((9, 3), 0.25, peak=PER_KW),
        SiteLayout(0, 40, 140, HOUSE_KW, 0.2),
        HOUSE_KW,
        {"activation": "tanh"},
    ),
    "site, tiers": (
        house((7, 2), 0.5, DIESELS[:1], TIERS, curtailed=0.3),
        SiteLayout(1, 48, 48, HOUSE_KW, 0.2),
        HOUSE_KW,
        {"activation": "silu"},
    ),
    "site, island": (house((0,), 2, DIESELS), SiteLayout(3, 12, 12, HOUSE_KW, 0.2), HOUSE_KW, {}),
}
# Each kind of policy meets each width of vector.
VECTORS = ("-UGM_SCALAR", "-DGM_SCALAR", "-march=native")


def built(policy, folder, *flags):
    require_tools("cc")
    export, program = folder / "c", folder / "act"
    save_policy(policy, folder / "policy")
    export_c(folder / "policy", export)
    sources = (DRIVERS / "act.c", *policy_sources(export))
    run("cc", *STRICT, *flags, "-I", export, *sources, "-lm", "-o", program)
    return program


def rows_from(program, records):
    return np.frombuffer(run(program, input=records.tobytes())).reshape(len(records), -1)


@pytest.mark.parametrize("name", CASES)
def test_it_acts_as_in_python(name, tmp_path, pytestconfig):
    microgrid, layout, size_kw, choices = CASES[name]
    policy, number = untrained(microgrid, layout, size_kw, **choices), list(CASES).index(name)
    program = built(policy, tmp_path, *SANITIZED, VECTORS[number % len(VECTORS)])

    n = pytestconfig.getoption("--c-observations") // len(CASES)
    random, counts = np.random.default_rng(number), Counter()
    for first in range(0, n, BATCH):
        records, is_hostile = draw_observations(policy, size_kw, min(BATCH, n - first), random)
        counts += compare_actions(policy, program, records, is_hostile, size_kw)
    print(name, dict(counts))
    assert counts["agree"] > 0.8 * n
    assert counts["refused"] > 0
    assert counts["apart"] <= 0.002 * n


def test_a_new_feature_needs_no_c(tmp_path, monkeypatch):
    """Python runs the new column's method as it stands, which spares its compilation."""
    monkeypatch.setattr(storage, "FEATURE_SETS", [*storage.FEATURE_SETS, LaterLayout])
    microgrid, sizes = house((9, 3), peak=TIERS), (0, 24, 24, HOUSE_KW, 0.2)
    earlier, later = (untrained(microgrid, k(*sizes), HOUSE_KW) for k in (SiteLayout, LaterLayout))
    records, is_hostile = draw_observations(later, HOUSE_KW, 60, np.random.default_rng(0))
    records, packed = records[~is_hostile], later.constants.features

    ahead = Ahead(*(records[name].copy() for name in Ahead._fields))
    summaries = summaries_of(
        packed.earlier, ahead, unmetered(np.zeros(len(records), int), np.zeros(len(records)))
    )
    expected = np.zeros((len(records), later.layout.n_features), "f4")
    for features, record, summary in zip(expected, records, summaries, strict=True):
        features[:-1] = earlier.features(as_observation(record, 0))
        packed.fill_forecast_features(features, summary, 0.0, 0.0)
    assert expected[:, later.layout.columns.index("sunny_blocks")].std() > 0.1

    rows = rows_from(built(later, tmp_path), records)
    has_action, _, features, outputs = np.split(rows, [1, 4, -later.layout.n_outputs], axis=1)
    assert has_action.all()
    np.testing.assert_array_equal(features, expected)
    np.testing.assert_allclose(outputs, list(map(later.forward, expected)), atol=1e-4)


def test_it_cuts_load_only_where_that_saves_more_than_the_penalty(tmp_path):
    battery = Battery(0, 10, 0.5, 1, 1, 0, 1)  # too dear to trade with
    microgrid = replace(house((9, 3)), battery=battery, curtailment=Curtailment(0.2, 0.4))
    layout = SiteLayout(0, 24, 24, HOUSE_KW, 0.2)
    policy = untrained(microgrid, layout, HOUSE_KW)
    silent = np.zeros(layout.n_outputs, "f4")
    network = replace(policy.network, output_mean=silent, output_scale=silent)
    policy = Policy(microgrid, policy.safety, policy.projection, layout, network)

    records = np.zeros(2, observation_type(policy))
    records["load_kw"], records["buy_price"], records["sell_price"] = 2, 0.5, 0.1
    records["soc_kwh"], records["renewable_kw"] = [10, 0], [[9], [0]]  # it spills, or it buys
    assert rows_from(built(policy, tmp_path), records)[:, 2].tolist() == pytest.approx([0, 0.2])
