"""`gridmimic_act` against `policy.act`, under the sanitizers. `--c-observations` sets how often."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from c_builds import DRIVERS, SANITIZED, STRICT, policy_sources, require_tools, run
from c_observations import compare_actions, draw_observations
from c_policies import DIESELS, HOUSE_KW, TIERS, house, untrained
from gridmimic.control.features.paper import Layout
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.storage import save_policy
from gridmimic.deployment.c_export.export import export_c
from gridmimic.plant.parameters import Grid
from gridmimic.tariffs.charges import PeakCharge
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


@pytest.mark.parametrize("name", CASES)
def test_it_acts_as_in_python(name, tmp_path, pytestconfig):
    require_tools("cc")
    microgrid, layout, size_kw, choices = CASES[name]
    policy = untrained(microgrid, layout, size_kw, **choices)
    export, program = tmp_path / "c", tmp_path / "act"
    save_policy(policy, tmp_path / "policy")
    export_c(tmp_path / "policy", export)
    number = list(CASES).index(name)
    flags = (*STRICT, *SANITIZED, VECTORS[number % len(VECTORS)], "-I", export)
    run("cc", *flags, DRIVERS / "act.c", *policy_sources(export), "-lm", "-o", program)

    n = pytestconfig.getoption("--c-observations") // len(CASES)
    random, counts = np.random.default_rng(number), Counter()
    for first in range(0, n, BATCH):
        records, is_hostile = draw_observations(policy, size_kw, min(BATCH, n - first), random)
        counts += compare_actions(policy, program, records, is_hostile, size_kw)
    print(name, dict(counts))
    assert counts["agree"] > 0.8 * n
    assert counts["refused"] > 0
    assert counts["apart"] <= 0.002 * n
