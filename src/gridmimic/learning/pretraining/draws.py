"""Batteries, grid connections and tariffs, drawn at random about a site's size and prices."""

import math

import numpy as np
from numpy.random import Generator

from gridmimic.common.arrays import Floats
from gridmimic.plant.parameters import Battery, Curtailment, Grid, Microgrid
from gridmimic.tariffs.charges import DemandCharge, PeakCharge
from gridmimic.tariffs.contract import Contract

_BAND_SHARE = 0.6


def log_uniform(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw_microgrid(
    random: Generator, step_hours: float, net_kw: Floats, price: float, has_peak: bool
) -> Microgrid:
    """`net_kw` is what the site has drawn so far, and `price` its typical price."""
    size_kw, highest_kw = float(np.abs(net_kw).mean()), float(np.abs(net_kw).max())
    kwh = size_kw * log_uniform(random, 0.5, 12 if has_peak else 25)
    power_kw, efficiency = kwh / log_uniform(random, 0.8, 5), min(random.uniform(0.88, 1.01), 1.0)
    battery = Battery(
        min_kwh=0.0,
        max_kwh=kwh,
        max_power_kw=power_kw,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        self_discharge_kw=0.0,
        wear_cost=price * max(random.uniform(-0.06, 0.15), 0.0),
        max_charge_kw=power_kw * random.uniform(0.5, 1) if random.random() < 0.1 else None,
    )
    is_weak = random.random() < 0.04
    import_kw = highest_kw * (random.uniform(0.7, 1) if is_weak else random.uniform(1.3, 3))
    export_kw = random.choice([0, size_kw * log_uniform(random, 0.3, 6), import_kw, import_kw])
    charges = _draw_demand_charges(random, price) if has_peak else ()
    is_plain = len(charges) == 1 and charges[0].is_all_hours
    return Microgrid(
        step_hours,
        (),
        battery,
        Grid(import_kw, float(export_kw)),
        Curtailment(0.0, 0.0),
        "protected",
        unserved_penalty=20 * price
        + 1.5 * sum(c.steepest_price_per_kw for c in charges) / step_hours,
        peak=PeakCharge(price_per_kw=charges[0].price_per_kw) if is_plain else None,
        contract=Contract(charges) if charges and not is_plain else None,
        inverter="band" if random.random() < _BAND_SHARE else "set_point",
    )


def _draw_demand_charges(random: Generator, price: float) -> tuple[DemandCharge, ...]:
    """One on all hours, one in a window, both, or a second window about the first too."""
    start, n_hours = int(random.integers(7, 18)), int(random.integers(3, 7))
    days = ("weekdays",) if random.random() < 0.6 else None
    always, inner, outer = (
        DemandCharge(price_per_kw=price * log_uniform(random, low, high), hours=hours, days=on)
        for low, high, hours, on in (
            (15, 260, (0, 24), None),
            (15, 200, (start, start + n_hours), days),
            (10, 60, (start - 3, min(start + n_hours + 2, 24)), days),
        )
    )
    kinds = [(always,), (inner,), (always, inner), (always, inner, outer)]
    return kinds[random.choice(len(kinds), p=[0.68, 0.1, 0.14, 0.08])]


def draw_weekly_prices(random: Generator, steps_per_day: int) -> Floats:
    """A flat or time-of-use price of about 1, for each step of a week that starts on Monday."""
    hour, prices = np.arange(steps_per_day) * 24 / steps_per_day, np.ones((7, steps_per_day))
    n_days = 5 if random.random() < 0.6 else 7
    periods = (  # the chance of each, its earliest and latest start, its hours, its factor
        (0.6, (21, 26), (4, 10), (0.35, 0.9)),
        (0.6, (13, 19), (2, 8), (1.1, 3.0)),
        (0.2, (6, 10), (2, 5), (1.1, 2.0)),
        (0.15, (9, 12), (3, 7), (0.3, 0.9)),
    )
    for chance, starts, lengths, factors in periods:
        if random.random() < chance:
            is_in = (hour - random.integers(*starts)) % 24 < random.integers(*lengths)
            factor = log_uniform(random, *factors)
            prices[: n_days if factor > 1 else 7, is_in] = factor
    if n_days == 5 and random.random() < 0.5:
        prices[5:] = prices.min()
    return prices.ravel()


def draw_sell_terms(random: Generator, price: float, lowest: float) -> tuple[float, float]:
    """A factor on the buy price and an amount: nothing, a feed-in tariff, the market's, or all."""
    terms = [
        (0.0, 0.0),
        (0.0, price * random.uniform(0.1, 0.6)),
        (random.uniform(0.8, 1), -lowest * random.uniform(0.2, 1)),
        (1.0, 0.0),
    ]
    return terms[random.choice(len(terms), p=[0.15, 0.5, 0.28, 0.07])]
