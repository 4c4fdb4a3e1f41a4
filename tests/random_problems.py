"""Seeded microgrids and problems across the whole model."""

import itertools
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from gridmimic.plant.parameters import (
    BandSafety,
    Battery,
    Curtailment,
    Generator,
    Grid,
    Microgrid,
    RangeSafety,
)
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.charges import PeakCharge

# Consecutive seeds go through every combination.
CASES = list(
    itertools.product(
        ("band", "range"), ("strong", "weak", "island"), ("plain", "negative", "feed-in", "spike")
    )
)


def random_microgrid(random, n_generators, size_kw, grid, unlimited_battery):
    hours = random.choice([1 / 12, 1 / 12, 1 / 4, 1.0])

    def or_zero(value):
        return value if random.random() < 0.85 else 0.0

    def generator():
        max_kw = size_kw * random.uniform(0.6, 2.0) / max(n_generators, 1)
        min_kw = or_zero(max_kw * random.uniform(0.05, 0.4))
        return Generator(
            min_kw=min_kw,
            max_kw=max_kw,
            ramp_kw=0.9 * min_kw + max_kw * random.uniform(0.02, 0.9),
            fuel_linear=random.uniform(0.01, 0.1),
            fuel_quadratic=or_zero(random.uniform(0.0, 0.1) / (hours * max_kw)),
            running_cost=or_zero(max_kw * random.uniform(0.0, 0.01)),
            start_cost=or_zero(max_kw * random.uniform(0.0, 0.005)),
            stop_cost=or_zero(max_kw * random.uniform(0.0, 0.005)),
        )

    max_kwh = size_kw * hours * random.uniform(2.5, 12.0)
    efficiencies = random.uniform(0.8, 0.99, 2) if random.random() < 0.9 else (1.0, 1.0)
    battery = Battery(
        or_zero(0.1 * max_kwh),
        max_kwh,
        None if unlimited_battery else size_kw * random.uniform(0.15, 0.7),
        *efficiencies,
        or_zero(size_kw * random.uniform(0.0, 0.002)),
        or_zero(random.uniform(0.0, 0.01)),
    )
    grid_kw = size_kw * {"strong": 8.0, "weak": random.uniform(0.1, 0.6), "island": 0.0}[grid]
    curtailment = Curtailment(or_zero(random.uniform(0.1, 0.5)), random.uniform(0.3, 2.0))
    generators = tuple(generator() for _ in range(n_generators))
    return Microgrid(hours, generators, battery, Grid(grid_kw), curtailment)


def random_safety(random, kind, size_kw):
    alpha = random.uniform(0.05, 0.3)
    if kind == "band":
        return BandSafety(alpha, *(size_kw * random.uniform(0.0, 0.03, 2)))
    return RangeSafety(alpha, (0.0, 0.5 * size_kw), (0.3 * size_kw, size_kw))


def random_powers_kw(random, microgrid):
    return [
        random.choice([0.0, 0.0, g.min_kw, g.max_kw, *random.uniform(g.min_kw, g.max_kw, 2)])
        for g in microgrid.generators
    ]


def random_problem(seed, shape=None):
    """A microgrid, its safe set, an observation, and a value per kWh of the last charge.

    `shape` sets the numbers of generators and of steps.
    """
    random = np.random.default_rng(seed)
    kind, grid, prices = CASES[seed % len(CASES)]
    # Wide or long, but not both: the second solver has to finish too.
    size = random.random()
    if size < 0.1:
        n_generators, horizon = random.integers(6, 21), random.integers(1, 4)
    elif size < 0.2 and grid == "strong" and prices in ("plain", "spike"):
        n_generators, horizon = random.integers(0, 2), random.choice([24, 48, 96, 288])
    else:
        n_generators, horizon = random.integers(0, 5), random.integers(1, 13)
    n_generators, horizon = shape or (n_generators, horizon)
    size_kw = random.choice([10.0, 300.0, 4000.0])
    unlimited = random.random() < (0.85 if kind == "range" else 0.15)
    microgrid = random_microgrid(random, n_generators, size_kw, grid, unlimited)

    def walk(low, high):
        steps = random.normal(0.0, 0.1 * (high - low), horizon)
        return (random.uniform(low, high) + steps.cumsum()).clip(low, high)

    buy = walk(-0.15, 0.08) if prices == "negative" else walk(0.01, 0.16)
    if prices == "spike":
        first = random.integers(horizon)
        buy[first : first + random.integers(1, 4)] = random.uniform(1.0, 15.0)
    sell = buy - 0.2 * abs(buy)
    if prices == "feed-in":
        sell = buy + random.uniform(-0.01, 0.04, horizon)

    battery = microgrid.battery
    fill = random.choice([0.0, 1.0, -0.01, 1.01, *random.random(8)])
    observation = Observation(
        battery.min_kwh + fill * (battery.max_kwh - battery.min_kwh),
        random_powers_kw(random, microgrid),
        size_kw * walk(0.3, 1.0),
        size_kw * walk(0.0, 0.5),
        buy,
        sell,
    )
    terminal_value = random.choice([0.0, 0.0, random.uniform(0.0, 0.15)])
    return microgrid, random_safety(random, kind, size_kw), observation, terminal_value


def random_protected_problem(seed, n_generators, horizon):
    """The same on the protected plant, with each of its keys now and then. It has no safe set."""
    microgrid, _, seen, value = random_problem(seed, (n_generators, horizon))
    random, hours = np.random.default_rng([seed, 1]), microgrid.step_hours
    size_kw = float(seen.load_kw.max())

    def maybe(value, otherwise=None):
        return value if random.random() < 0.5 else otherwise

    generators = tuple(
        replace(
            g,
            min_up_hours=maybe(hours * random.choice([2, 2.5, 4]), 0),
            min_down_hours=maybe(hours * random.choice([2, 3]), 0),
        )
        for g in microgrid.generators
    )
    battery = replace(
        microgrid.battery,
        max_charge_kw=maybe(size_kw * random.uniform(0.05, 0.6)),
        max_discharge_kw=maybe(size_kw * random.uniform(0.05, 0.6)),
        self_discharge_kw=microgrid.battery.self_discharge_kw * random.choice([0, 1, 30]),
    )
    grid = replace(microgrid.grid, max_export_kw=maybe(maybe(size_kw * random.uniform(0, 0.3), 0)))
    tops_kw = size_kw * np.sort(random.uniform(0.1, 1.3, 3))
    fees = hours * size_kw * np.sort(random.uniform(0, 0.3, 3))
    peak = maybe(
        maybe(
            PeakCharge(price_per_kw=hours * random.choice([0.05, 0.5, 20])),
            PeakCharge(tiers=tuple(zip(tops_kw.tolist(), fees.tolist(), strict=True))),
        )
    )
    # A penalty below the prices tempts a plan to shed load that the plant would serve.
    penalty = random.choice([0.05, 3.0, 100.0, 100.0])
    microgrid = Microgrid(
        hours, generators, battery, grid, microgrid.curtailment, "protected", penalty, peak
    )
    seen = replace(
        seen,
        load_kw=seen.load_kw * random.choice([0.1, 1, 1, 1]),
        renewable_kw=seen.renewable_kw * random.choice([0, 1, 4]),
        time=datetime(2025, 3, 1) - timedelta(hours=hours * random.integers(1, 2 * horizon + 1)),
        held_hours=maybe(hours * random.integers(1, 4, n_generators)),
        peaks_kw=maybe(size_kw * random.uniform(0, 0.8, 3)),
    )
    return microgrid, seen, value
