"""What the state at a plan's end is worth, by the prices that are published beyond the horizon.

These are estimates: the net load is taken to stay as forecast, and ramps are left out.
"""

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.physics import charge_change_kwh, clip, economic_kw, generator_cost
from gridmimic.plant.records import GeneratorRecord, Generators, PackedSite, Site
from gridmimic.plant.safe_set import battery_limit_kw

_MOST_LEVELS = 256
_BISECTIONS = 20


@compiled
def terminal_values(
    packed: PackedSite,
    generators: Generators,
    soc_kwh: float,
    load_kw: Floats,
    renewable_kw: Floats,
    buy_price: Floats,
    sell_price: Floats,
    final_value: float,
) -> tuple[float, Floats]:
    """The worth of one more stored kWh, and of each generator being on.

    Where the prices run out, a kWh is worth `final_value` and being on nothing.
    """
    site = packed[0]
    net_kw = 0.0
    for step in range(len(load_kw)):
        net_kw += (load_kw[step] - renewable_kw[step]) / len(load_kw)
    prices = _marginal_prices(site, generators, net_kw, buy_price, sell_price)
    running = np.zeros(len(generators))
    for i in range(len(generators)):
        running[i] = _running_value(site, generators[i], prices)
    return _charge_value(site, soc_kwh, prices, final_value), running


@compiled
def _marginal_prices(
    site: Site, generators: Generators, net_kw: float, buy_price: Floats, sell_price: Floats
) -> Floats:
    """The price at which the generators cover the net load, kept between sell and buy price."""
    low, high = np.inf, -np.inf
    for step in range(len(buy_price)):
        low, high = min(low, sell_price[step]), max(high, buy_price[step])
    for _ in range(_BISECTIONS):
        price, supply_kw = 0.5 * (low + high), 0.0
        for i in range(len(generators)):
            kw, profit = _best_run(site, generators[i], price)
            supply_kw += kw if profit > 0.0 else 0.0
        low, high = (low, price) if supply_kw > net_kw else (price, high)
    prices = np.empty(len(buy_price))
    for step in range(len(prices)):
        prices[step] = clip(high, sell_price[step], buy_price[step])
    return prices


@compiled
def _best_run(site: Site, generator: GeneratorRecord, price: float) -> tuple[float, float]:
    """The most profitable power of a generator that is on, and its profit in a step."""
    kw = economic_kw(site, generator, price)
    return kw, price * kw * site.step_hours - generator_cost(site, generator, kw, kw)


@compiled
def _running_value(site: Site, generator: GeneratorRecord, prices: Floats) -> float:
    """Being on saves at most a start, and costs at most a stop."""
    value = 0.0
    for step in range(len(prices) - 1, -1, -1):
        _, profit = _best_run(site, generator, prices[step])
        value = clip(value + profit, -generator.stop_cost, generator.start_cost)
    return value


@compiled
def _charge_value(site: Site, soc_kwh: float, prices: Floats, final_value: float) -> float:
    """What one more stored kWh is worth at `soc_kwh`, to a battery that trades at these prices.

    Cut the battery into levels, each as much as one step can charge, and go backwards in time.
    What is the k-th level worth just before a step?

    - If it is worth more later than it costs now, it could be bought now: so `cost` at most.
    - If it is worth less later than it fetches now, it could be sold now: so `revenue` at least.
    - But a step moves one level only. A battery that is buying anyway just gets one level further,
      so the worth stays at least that of the level above; one that sells, at most that below.
    """
    range_kwh = site.max_kwh - site.min_kwh
    level_kwh = max(charge_change_kwh(site, battery_limit_kw(site)), range_kwh / _MOST_LEVELS)
    n_levels = max(round(range_kwh / level_kwh), 1)
    # values[k] is the worth per kWh of the k-th level, counted from 1.
    values = np.empty(n_levels + 2)
    for k in range(n_levels + 2):
        values[k] = final_value
    values[n_levels + 1] = -np.inf  # a full battery cannot buy
    for step in range(len(prices) - 1, -1, -1):
        cost = (prices[step] + site.wear_cost) / site.charge_efficiency
        revenue = min((prices[step] - site.wear_cost) * site.discharge_efficiency, cost)
        below = np.inf  # an empty battery cannot sell
        for k in range(1, n_levels + 1):
            here, above = values[k], values[k + 1]
            if_traded = clip(here, revenue, cost)
            values[k] = clip(if_traded, above, below)
            below = here
    level = clip((soc_kwh - site.min_kwh) / range_kwh * n_levels, 0.0, n_levels - 1.0)
    return values[1 + int(level)]
