"""Seeded observations, and how the actions in C are held to those in Python."""

from collections import Counter
from dataclasses import replace

import numpy as np

from c_builds import are_near, as_observation, as_row, observation_type, run
from gridmimic.common.errors import InputError
from gridmimic.plant.signals import Action
from gridmimic.plant.step import Plant

ROUNDING = 1e-5  # of the typical load: networks compute in single precision
EXTREMES = (0, -0.0, 5e-324, 1e-40, 1e-9, 1e6, 1e9, 1e20, 3e38, 1e39, 1e300, np.inf, np.nan)
_SPOILT = ("soc_kwh", "generator_kw", "held_hours", "load_kw", "renewable_kw", "buy_price")


def draw_observations(policy, size_kw, n, random):
    """And which are hostile: a quarter have absurd numbers, some of which must be refused."""
    microgrid, records = policy.microgrid, np.zeros(n, observation_type(policy))
    battery = microgrid.battery

    def one_of(*choices):
        return np.choose(random.integers(len(choices), size=n), choices)

    def series(name, low, high):
        """Flat, in blocks or rough, as prices that tie test other paths than those that differ."""
        length = records[name].shape[1]
        columns = np.arange(length) // one_of(length, 5, 1)[:, None]
        return np.take_along_axis(random.uniform(low, high, (n, length)), columns, axis=1)

    records["local_seconds"] = 60 * random.integers(0, 140 * 525_600, n)
    inside_kwh = random.uniform(battery.min_kwh, battery.max_kwh, n)
    around_kwh = random.uniform(-0.2, 1.2, n) * battery.max_kwh
    records["soc_kwh"] = one_of(battery.min_kwh, battery.max_kwh, around_kwh, *3 * [inside_kwh])
    for i, each in enumerate(microgrid.generators):
        running_kw = random.uniform(each.min_kw, each.max_kw, n)
        any_kw = random.uniform(0, each.max_kw + each.ramp_kw, n)
        edges_kw = (each.min_kw, each.max_kw, each.ramp_kw)
        records["generator_kw"][:, i] = one_of(0, 0, 0, running_kw, running_kw, any_kw, *edges_kw)
        records["held_hours"][:, i] = one_of(np.inf, random.integers(0, 10, n) / 2)
    records["load_kw"] = size_kw * series("load_kw", 0, 2.5)
    records["renewable_kw"] = size_kw * series("renewable_kw", -2, 3).clip(0)
    buy = series("buy_price", 0.2, 2) * one_of(1, 1, 1, 1, 30)[:, None]
    records["buy_price"] = policy.layout.price_scale * (buy - one_of(0, 0, 0, 1)[:, None])
    records["sell_price"] = records["buy_price"] * one_of(0, 0.8, 0.8, 1, 1.1, -0.3)[:, None]
    records["peaks_kw"] = size_kw * series("peaks_kw", -1, 3).clip(0) * random.random((n, 1))

    is_hostile = random.random(n) < 0.25
    for name in _SPOILT:
        values = records[name].reshape(n, -1)
        is_hit = random.random(values.shape) < one_of(0, 0, 0, 0.1, 1)[:, None]
        extremes = random.choice(EXTREMES, (n, 1)) * one_of(1, 1, 1, -1)[:, None]
        values = np.where(is_hit & is_hostile[:, None], extremes, values)
        records[name] = values.reshape(records[name].shape)
    return records, is_hostile


def compare_actions(policy, program, records, is_hostile, size_kw):
    """Count those that agree, those that both refuse, and those that rounding sets apart."""
    n_generators, layout = policy.microgrid.n_generators, policy.layout
    rows = np.frombuffer(run(program, input=records.tobytes())).reshape(len(records), -1)
    has_action, found, features, outputs = np.split(
        rows, np.cumsum([1, n_generators + 3, layout.n_features]), axis=1
    )
    expected = np.full(found.shape, np.nan)
    for i, record in enumerate(records):
        try:
            expected[i] = as_row(policy.act(as_observation(record, n_generators)))
        except InputError:
            continue
    is_refused = ~np.isfinite(expected[:, :-1]).all(axis=1)
    np.testing.assert_array_equal(has_action[:, 0], ~is_refused)

    counts = Counter(refused=int(is_refused.sum()))
    agrees = are_near(found, expected, ROUNDING * size_kw)
    counts["agree"] = int(agrees.sum())
    for i in np.flatnonzero(~agrees & ~is_refused):
        seen = as_observation(records[i], n_generators)
        _require_rounding(policy, seen, features[i], outputs[i], found[i], size_kw)
        assert not _broken(policy, seen, found[i]) & ~_broken(policy, seen, expected[i])
        counts["apart, hostile" if is_hostile[i] else "apart"] += 1
    return counts


def _require_rounding(policy, seen, features, outputs, action, size_kw):
    """The outputs differ by rounding alone, and given C's, Python takes C's action."""
    network = policy.network
    np.testing.assert_allclose(features, policy.features(seen), rtol=1e-6, atol=1e-6)
    with np.errstate(invalid="ignore"):
        terms = np.abs((features - network.input_mean) * network.input_gain)
        for weight, bias in zip(network.weights, network.biases, strict=True):
            terms = np.abs(weight) @ terms + np.abs(bias)
    if not terms.max() < 1e30:  # single precision overflows, and the order of a sum decides how
        return
    rounding = 1e-6 * (terms * np.abs(network.output_scale) + np.abs(network.output_mean))
    assert (np.abs(outputs - policy.forward(features)) <= rounding).all()
    fixed = replace(
        network, output_mean=outputs.astype("f4"), output_scale=0 * network.output_scale
    )
    parts = (policy.microgrid, policy.safety, policy.projection, policy.layout, fixed)
    assert are_near([action], [as_row(type(policy)(*parts).act(seen))], 1e-9 * size_kw)


def _broken(policy, seen, row):
    action = Action(row[:-3].copy(), *row[-3:])
    forecast = (seen.load_kw[0], seen.renewable_kw[0], 0.0, 0.0)
    plant = Plant(policy.microgrid)
    return plant.step(seen.soc_kwh, seen.generator_kw, action, *forecast, seen.held_hours).broken
