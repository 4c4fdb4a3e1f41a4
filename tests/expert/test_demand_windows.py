"""Plans under several demand charges, against a program that shares no code with the expert."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from gridmimic.common.errors import InputError
from gridmimic.expert.expert import Expert, SolverSettings
from gridmimic.plant.parameters import Battery, Curtailment, Generator, Grid, Microgrid
from gridmimic.plant.records import pack_microgrid
from gridmimic.plant.signals import Observation
from gridmimic.tariffs.terms import read_tariff


def site_with(demand, battery, hours=1.0, export_kw=0.0, generators=(), **tariff):
    contract = read_tariff({"kind": "spot", "demand": demand} | tariff).contract
    grid = Grid(60, export_kw)
    site = Microgrid(hours, generators, battery, grid, Curtailment(0, 0), "protected", 1e4)
    return replace(site, contract=contract)


def random_problem(seed):
    """Two or three windows, which may nest, overlap, pass midnight or span a month's end."""
    random, demand = np.random.default_rng(seed), []
    for index in range(random.integers(2, 4)):
        hours = [0, 24] if index == 0 and seed % 2 else random.choice(24, 2, replace=False).tolist()
        low, high = random.uniform(0.05, 12, 2).tolist()
        prices = [{"price_per_kw": low}] * 4 + [{"blocks": [[12, low], [None, high]]}]
        prices.append({"tiers": [[8, 0], [14, 5 * low], [60, 5 * (low + high)]]})
        days = ["weekdays"] if random.random() < 0.3 else None
        demand.append({"hours": hours, "days": days} | prices[random.integers(6)])
    battery = Battery(1, *random.uniform([8, 3, 0.85, 0.85], [60, 15, 1, 1]), 0.0, 0.01)
    n_steps, hours = [(24, 1.0), (48, 0.5), (36, 1.0)][seed % 3]
    site = site_with(demand, battery, hours, export_kw=10.0 * (seed % 5 < 2))
    buy = random.choice([0.1, 0.2, 0.4], 6).repeat(n_steps // 6) - 0.15 * (seed % 7 == 0)
    seen = Observation(
        random.uniform(battery.min_kwh, battery.max_kwh),
        [],
        random.gamma(4, 3, n_steps).clip(0, 40),
        random.uniform(0, 12, n_steps) * (seed % 4 == 0),
        buy,
        buy - 0.08,
        datetime(2025, 1, 29) + timedelta(hours=int(random.integers(96))),
        demand_kw=random.uniform(0, 18, len(demand)) * (random.random(len(demand)) < 0.7),
    )
    return site, demand, seen


def least_cost(site, demand, seen):
    """What energy, wear and the rise of each month's fees come to."""
    n, hours, battery = len(seen.load_kw), site.step_hours, site.battery
    cost, high, is_binary, rows, paid = [], [], [], [], 0.0

    def new(price, most, binary=False):
        cost.append(price), high.append(most), is_binary.append(binary)
        return len(cost) - 1

    stored, bought = {}, []
    for t in range(n):
        buy = new(hours * seen.buy_price[t], site.grid.max_power_kw)
        sell = new(-hours * seen.sell_price[t], site.grid.export_limit_kw)
        charge, drain = (new(hours * battery.wear_cost, battery.max_power_kw) for _ in "cd")
        spill, is_charging = new(0, seen.renewable_kw[t]), new(0, 1, seen.buy_price.min() < 0.08)
        net_kw = seen.load_kw[t] - seen.renewable_kw[t]
        rows.append(({buy: 1, sell: -1, charge: -1, drain: 1, spill: -1}, net_kw, net_kw))
        rows.append(({charge: 1, is_charging: -99}, -np.inf, 0))
        rows.append(({drain: 1, is_charging: 99}, -np.inf, 99))
        gains = {charge: battery.charge_efficiency, drain: -1 / battery.discharge_efficiency}
        stored = stored | {column: hours * gain for column, gain in gains.items()}
        rows.append((stored, battery.min_kwh - seen.soc_kwh, battery.max_kwh - seen.soc_kwh))
        bought.append(buy)
    times = [seen.time + timedelta(hours=hours * t) for t in range(n)]
    for charge, reached_kw in zip(demand, seen.demand_kw, strict=True):
        first, stop = charge["hours"]
        steps = charge.get("tiers") or charge.get("blocks") or [[None, charge["price_per_kw"]]]
        for month in {time.month for time in times}:
            floor_kw, peak, choices, low_kw, fee = (
                reached_kw * (month == seen.time.month),
                {},
                {},
                0,
                0,
            )
            for top_kw, amount in steps:  # the peak lies in exactly one of them
                top_kw, price = top_kw or 60, 0 if "tiers" in charge else amount
                fee = amount if "tiers" in charge else fee
                chosen, above = new(fee, 1, len(steps) > 1), new(price, top_kw - low_kw)
                rows.append(({above: 1, chosen: low_kw - top_kw}, -np.inf, 0))
                peak |= {chosen: low_kw, above: 1}
                choices[chosen] = 1
                if low_kw < floor_kw <= top_kw:
                    paid += fee + price * (floor_kw - low_kw)
                low_kw, fee = top_kw, fee + price * (top_kw - low_kw)
            rows += [(choices, 1, 1), (peak, floor_kw, np.inf)]
            for time, buy in zip(times, bought, strict=True):
                in_hours = (time.hour - first) % 24 < ((stop - first) % 24 or 24)
                if time.month == month and in_hours and (time.weekday() < 5 or not charge["days"]):
                    rows.append((peak | {buy: -1}, 0, np.inf))
    matrix = np.zeros((len(rows), len(cost)))
    for row, (terms, *_) in zip(matrix, rows, strict=True):
        row[list(terms)] = list(terms.values())
    limits = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    options = {"mip_rel_gap": 1e-7}
    found = milp(
        cost, constraints=limits, bounds=Bounds(0, high), integrality=is_binary, options=options
    )
    return found.fun - paid


def test_the_expert_proves_the_least_cost(pytestconfig):
    n_problems, n_own = pytestconfig.getoption("--random-problems"), 0
    for seed in range(n_problems):
        site, demand, seen = random_problem(seed)
        expected = pytest.approx(least_cost(site, demand, seen), rel=2e-4, abs=2e-3)
        for solver in ("highs", "structured")[seed % 4 > 0 :]:
            solution = Expert(site, None, len(seen.load_kw), SolverSettings(solver)).solve(seen)
            assert (solution.status, solution.cost) == ("optimal", expected), (seed, solver)
        n_own += solution.path == "charge"
    assert n_own > 0.9 * n_problems


def two_hours(demand, demand_kw=None, generators=(), **tariff):
    """Each has 10 kW of load at 0.1 a kWh, and the battery has 4 kWh."""
    site = site_with(demand, Battery(0, 4, 9, 1, 1, 0, 0), generators=generators, **tariff)
    series = [10, 10], [0, 0], [0.1, 0.1], [0, 0]
    off_kw = [0.0] * len(generators)
    seen = Observation(4, off_kw, *series, datetime(2025, 3, 3, 16), demand_kw=demand_kw)
    return Expert(site, None, 2).solve(seen)


@pytest.mark.parametrize(
    ("evening_price", "demand_kw", "grid_kw", "fees"),
    [(1, None, [8, 8], 24 + 8), (5, None, [10, 6], 30 + 30), (5, [0, 7], [9, 7], 27 + 0)],
)
def test_the_battery_goes_to_the_dearer_window(evening_price, demand_kw, grid_kw, fees):
    demand = [{"price_per_kw": 3}, {"price_per_kw": evening_price, "hours": [17, 21]}]
    solution = two_hours(demand, demand_kw)
    assert solution.plan.grid_kw == pytest.approx(grid_kw)
    assert solution.cost == pytest.approx(1.6 + fees)


def test_a_generator_runs_where_a_window_makes_it_worth_its_fuel():
    diesel = Generator(1, 5, 5, 0.5, 0, 0, 0, 0)
    demand = [{"price_per_kw": 0.01}, {"price_per_kw": 5, "hours": [17, 21]}]
    solution = two_hours(demand, generators=(diesel,))
    assert solution.plan.grid_kw == pytest.approx([10, 1])
    assert (solution.status, solution.cost) == ("optimal", pytest.approx(1.1 + 2.5 + 0.1 + 5))


def test_a_plan_under_a_tier_of_energy_says_that_it_is_approximate():
    rates = [{"buy": 0.1, "tiers": [{"above_kwh": 5, "buy": 0.3}]}]
    solution = two_hours([], kind="schedule", rates=rates)
    assert (solution.status, solution.lower_bound) == ("unproven", -np.inf)
    assert solution.reason == "an energy tier is planned approximately"


def test_a_metering_interval_must_be_a_whole_number_of_steps():
    daily = [{"price_per_kw": 1, "interval_minutes": 1440}]
    battery = Battery(0, 4, 9, 1, 1, 0, 0)
    assert pack_microgrid(site_with(daily, battery, 1 / 12)).contract.step_minutes == 5
    with pytest.raises(InputError, match="no whole number of the data's steps of 60 minutes"):
        pack_microgrid(site_with([{"price_per_kw": 1, "interval_minutes": 90}], battery))
