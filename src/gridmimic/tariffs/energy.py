"""The meter's part for energy tiers and net metering.

Each step pays its period's first price, and under net metering earns the same for export. What
tiers and netting change is settled when the month ends.
"""

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.tariffs.tables import (
    AMOUNT,
    BANKED,
    BOUGHT,
    N_COMMON,
    N_DAYS,
    N_PER_PERIOD,
    PER_DAY,
    PER_KW,
    PERIOD,
    SOLD,
    TOP,
    PackedContract,
    PeriodRecord,
)


@compiled(forceinline=True)
def record(contract: PackedContract, meter: Floats, grid_kw: float) -> None:
    first = N_COMMON + N_PER_PERIOD * int(meter[PERIOD])
    meter[first + (BOUGHT if grid_kw > 0.0 else SOLD)] += abs(grid_kw) * contract.step_minutes / 60


@compiled
def open_month(contract: PackedContract, meter: Floats, is_same_year: bool) -> None:
    """A period's surplus waits for that same period, and expires with the year."""
    for period in contract.periods:
        surplus_kwh = max(-_owed_kwh(contract, period, meter), 0.0)
        meter[period.first + BANKED] = surplus_kwh if is_same_year else 0.0
        meter[period.first + BOUGHT] = meter[period.first + SOLD] = 0.0


@compiled
def settlement(contract: PackedContract, meter: Floats, demand_kw: float) -> float:
    """What the month's energy costs beyond what its steps have paid."""
    total_kwh, cost = _billed_kwh(contract, meter), 0.0
    for period in contract.periods:
        kwh = _owed_kwh(contract, period, meter)
        if kwh > 0.0:
            tiered = _tiered_cost(contract, period, total_kwh, meter[N_DAYS], demand_kw)
            cost += kwh / total_kwh * tiered
        paid_kwh = kwh + meter[period.first + BANKED]
        cost -= paid_kwh * contract.tiers[period.first_tier, AMOUNT]
    return cost


@compiled
def fill_price_shifts(
    shifts: Floats | Float32Array, contract: PackedContract, meter: Floats, demand_kw: float
) -> None:
    """For each period, what one more kWh bought costs beyond its steps' price, as things stand.

    That is the tier reached, or nothing at all while net metering has a surplus to use up.
    """
    total_kwh, n_days = _billed_kwh(contract, meter), max(meter[N_DAYS], 1.0)
    for period in contract.periods:
        tier = period.first_tier
        while tier < period.last_tier and total_kwh > _top_kwh(contract, tier, n_days, demand_kw):
            tier += 1
        price = 0.0 if _owed_kwh(contract, period, meter) < 0.0 else contract.tiers[tier, AMOUNT]
        index = (period.first - N_COMMON) // N_PER_PERIOD
        shifts[index] = price - contract.tiers[period.first_tier, AMOUNT]


@compiled(forceinline=True)
def _owed_kwh(contract: PackedContract, period: PeriodRecord, meter: Floats) -> float:
    """Negative for a surplus."""
    kwh = meter[period.first + BOUGHT]
    if contract.is_netted:
        kwh -= meter[period.first + SOLD] + meter[period.first + BANKED]
    return kwh


@compiled
def _billed_kwh(contract: PackedContract, meter: Floats) -> float:
    kwh = 0.0
    for period in contract.periods:
        kwh += max(_owed_kwh(contract, period, meter), 0.0)
    return kwh


@compiled
def _tiered_cost(
    contract: PackedContract, period: PeriodRecord, kwh: float, n_days: float, demand_kw: float
) -> float:
    cost, low_kwh = 0.0, 0.0
    for tier in range(period.first_tier, period.last_tier + 1):
        top_kwh = _top_kwh(contract, tier, n_days, demand_kw)
        cost += contract.tiers[tier, AMOUNT] * max(min(kwh, top_kwh) - low_kwh, 0.0)
        low_kwh = top_kwh
    return cost


@compiled
def _top_kwh(contract: PackedContract, tier: int, n_days: float, demand_kw: float) -> float:
    tiers = contract.tiers
    kwh = tiers[tier, TOP] * (n_days if tiers[tier, PER_DAY] > 0.0 else 1.0)
    return kwh * demand_kw if tiers[tier, PER_KW] > 0.0 else kwh
