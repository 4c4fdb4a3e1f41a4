"""The policy for all sites: its features, its slopes, its labels and its file."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from c_policies import house
from gridmimic.common.errors import InputError
from gridmimic.control.features.blocks import CHARGED, LOAD_SPREAD
from gridmimic.control.features.least_caps import Shaver, fill_least_caps
from gridmimic.control.features.universal import COLUMNS
from gridmimic.control.loop import Simulation
from gridmimic.control.pretrained.weights import SHIPPED, load_pretrained
from gridmimic.forecasting.spread import fit_spread
from gridmimic.learning.finetuning.costates import costate_slopes
from gridmimic.learning.finetuning.replay import value_per_kwh
from gridmimic.learning.pretraining.fleet_bill import pack_site
from gridmimic.learning.pretraining.made_up import draw_site
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.learning.pretraining.teaching import label_site
from gridmimic.learning.recorded import join
from gridmimic.plant.records import Ahead
from gridmimic.plant.state import PAID, SOC
from made_up_sites import house_table, outlook_of, period_of


@pytest.fixture(scope="module")
def series():
    outlook = outlook_of(house_table())
    run = Simulation(house((20, 5)), period_of(outlook, "known"), outlook.settings)
    return [SiteSeries.of("house", run)]


@pytest.fixture(scope="module")
def drawn(series):
    return [draw_site(np.random.default_rng(seed), series) for seed in range(60)]


@pytest.fixture(scope="module")
def network():
    return load_pretrained("auto").network


def bill(site, network):
    """With the last charge settled as fine-tuning settles it."""
    done = site.run(network.packed(), 0.5)
    prices = done.run.summaries[-1], done.run.policy.decoder.price_scale
    worth = 0.5 * value_per_kwh(done.microgrid.site[0], *prices)
    return (done.states[-1, PAID] - worth * done.states[-1, SOC]) / site.stake


@pytest.mark.parametrize("seed", range(6))
def test_least_caps_are_those_of_a_linear_program(seed):
    random, n, blocks = np.random.default_rng(seed), 25, np.zeros((8, 25), "f4")
    blocks[0] = 5 + 4 * np.sin(np.arange(n) / 4 + seed) + random.uniform(0, 3, n)
    blocks[LOAD_SPREAD], blocks[CHARGED] = 0.8, np.arange(n) % 24 >= (8 * seed if seed < 3 else 0)
    caps_kw = np.zeros(80, "f4")
    fill_least_caps(caps_kw, Shaver(12.0, 6.0, 3.0, 1.0, 1.0, 24), blocks, 0, 4.0, 0.0)
    for lane, n_spreads, stored_kwh in ((2, 0, 4), (6, 3, 4), (11, 1, 12)):
        net_kw, is_charged = blocks[0] + 0.8 * n_spreads, blocks[CHARGED] > 0
        sums = np.c_[np.tril(np.ones((n, n))), np.zeros(n)]
        rows = np.r_[sums, -sums, np.c_[np.eye(n), -np.ones(n)][is_charged]]
        tops = np.r_[np.full(n, 12 - stored_kwh), np.full(n, stored_kwh), -net_kw[is_charged]]
        least = linprog(np.eye(n + 1)[n], rows, tops, bounds=[(-6, 3)] * n + [(0, None)]).fun
        assert caps_kw[lane] == pytest.approx(least, abs=0.02)


def test_a_spread_is_the_deviation_of_normal_errors_at_each_time_of_day():
    hours = np.arange(24 * 2000.0)
    deviations_kw = np.where(hours % 24 < 12, 1, 3)
    truth = np.zeros((len(hours), 4))
    truth[:, 0] = 20 + deviations_kw * np.random.default_rng(0).normal(size=len(hours))
    told = Ahead(np.full((len(hours), 3), 20.0), *np.zeros((3, len(hours), 3)))
    spread = fit_spread(truth, told, [0, 4, 6], hours, 1.0, False)
    assert 40 * np.array(spread.full) == pytest.approx(np.tile(np.repeat([1, 3], 6), 2), rel=0.06)
    assert (spread.tail, spread.low_side, spread.persistence) == pytest.approx(
        (2.58, 1, 0), abs=0.06
    )


def test_made_up_sites_are_of_every_kind(drawn):
    kinds = {
        (site.microgrid.inverter, min(len(site.microgrid.demand_charges), 2)) for site in drawn
    }
    assert len(kinds) == 6
    for site in drawn:
        assert (site.ahead.sell_price <= site.ahead.buy_price).all()
        assert (site.episode.forecast[:, 2:] == site.episode.truth[:, 2:]).all()


def test_the_shipped_network_beats_none_on_sites_that_it_never_saw(drawn, network):
    gains = [bill(site, network.silenced()) - bill(site, network) for site in map(pack_site, drawn)]
    assert np.mean(gains) > 0.02
    assert np.mean(np.array(gains) > -0.01) > 0.7


@pytest.mark.parametrize("output", [0, 1, 4])
def test_costate_slopes_are_the_bills_own(drawn, network, output):
    """Without a network, a level's anchor does not follow the charge, so nothing is left out.

    The two still differ at kinks, as where several steps share the month's peak.
    """
    plain, pairs, size = network.silenced(), [], 1e-3
    for site in (pack_site(each) for each in drawn if each.microgrid.has_band):
        if len(site.microgrid.contract.demand) == 1:  # or the last hours have no slopes
            # Off the ties of anchors, where the bill has a kink.
            means = np.array([0.13, 0.21, 0.07, 0.11, 0.05, 0], "f4")
            moved = [
                replace(plain, output_mean=means + np.float32(s) * (np.arange(6) == output))
                for s in (0, size, -size)
            ]
            slopes = costate_slopes(site.run(moved[0].packed(), 0.5), np.full(6, size, "f4"))
            own = (bill(site, moved[1]) - bill(site, moved[2])) / 2 / size
            pairs.append((slopes[:, output].sum() / site.stake, own))
    found, own = np.array(pairs).T
    assert len(pairs) > 8
    assert np.median(np.abs(found - own)) < np.median(np.abs(own)) / 3


def test_the_expert_labels_a_fuller_battery_at_the_days_lowest_price(series, network):
    examples = join([label_site(series, network.packed(), 0, index) for index in range(8)])
    assert (examples.low <= examples.high).all()
    features = dict(zip(COLUMNS, examples.features.T, strict=True))
    anchor = np.maximum(features["level_1"], features["level_15"])
    use_down_to = anchor + 0.5 * (examples.low + examples.high)[:, 1] / 2
    below, above = (features[f"price_{name}"] for name in ("below_highest", "above_lowest"))
    assert use_down_to[below > 4 * above].mean() > use_down_to[above > 4 * below].mean() + 0.3


def test_the_model_card_credits_every_site_that_the_weights_learned_from():
    card, sites = SHIPPED.with_name("README.md").read_text(), load_pretrained("auto").sites
    assert len(sites) == 24
    assert [site for site in sites if f"`{site}`" not in card] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "format version 2"),
        ({"features": {"name": "site"}}, "other features"),
        (None, "damaged"),
    ],
)
def test_a_file_of_other_weights_is_refused_by_name(tmp_path, change, words):
    path, arrays = tmp_path / "mine.npz", dict(np.load(SHIPPED))
    if change:
        text = json.dumps(json.loads(arrays["description"].item()) | change)
        np.savez(path, **arrays | {"description": text.encode()})
    else:
        path.write_bytes(SHIPPED.read_bytes()[:3000])
    with pytest.raises(InputError, match=f"policy.pretrained.*mine.npz.*{words}"):
        load_pretrained(str(path))


def test_no_flipped_bit_in_a_file_of_weights_crashes_or_changes_them(tmp_path):
    path, whole = tmp_path / "mine.npz", SHIPPED.read_bytes()
    expected, n_refused = load_pretrained("auto").network.packed().numbers, 0
    for place in range(len(whole) - 150, len(whole)):  # the archive's directory
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert (load_pretrained(str(path)).network.packed().numbers == expected).all()
        except InputError:
            n_refused += 1
    assert n_refused > 30
