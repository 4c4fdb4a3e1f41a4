"""Inputs that are true, but unlike the site's recent weeks or anything that training saw.

Each is reported once. For a month it is reported again only if it is unfamiliar, and gets much
more so.
"""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.deployment.checks.doubts import (
    LOAD_UP,
    UNFAMILIAR_LOAD,
    UNFAMILIAR_PRICES,
    UNFAMILIAR_RENEWABLE,
)
from gridmimic.deployment.checks.registers import (
    ALARMS,
    DAY,
    DAY_SPREAD,
    DAY_STEPS,
    DAY_SUM_KW,
    LOAD,
    N_HIGH_DAYS,
    RENEWABLE,
    WEEKDAY_KW,
    PackedChecks,
    Usual,
)

_PRICES, _RISE = 2, 3  # their alarms follow those of unfamiliar load and renewables
_QUIET_DAYS = 31.0
_MUCH_MORE = 1.5
_LEAST_RISE, _SPREADS = 0.4, 2.5
_LEARNING_RATE = 0.3  # of a weekday's usual load


@compiled
def watch_powers(
    checks: PackedChecks,
    registers: Floats,
    day: int,
    load_kw: float,
    renewable_kw: float,
    is_history: bool,
) -> int:
    """Add a step to its `day`, and judge the day before. Nothing is reported of history."""
    doubts = 0
    if day != int(registers[DAY]):
        if registers[DAY_STEPS] * checks.site[0].step_hours >= 20.0:
            doubts = _judge_day(checks.usual, registers, is_history)
        registers[DAY], registers[DAY_STEPS] = day, 0.0
        registers[DAY_SUM_KW + LOAD] = registers[DAY_SUM_KW + RENEWABLE] = 0.0
    if not math.isnan(load_kw + renewable_kw):
        registers[DAY_STEPS] += 1.0
        registers[DAY_SUM_KW + LOAD] += load_kw
        registers[DAY_SUM_KW + RENEWABLE] += renewable_kw
    return doubts


@compiled
def watch_prices(checks: PackedChecks, registers: Floats, buy: Floats, sell: Floats) -> int:
    usual = checks.usual
    dearest = max(abs(usual.least_buy_price), abs(usual.most_buy_price))
    if not 0.0 < dearest < math.inf:
        return 0
    beyond = 0.0
    for step in range(len(buy)):
        beyond = max(
            beyond, max(buy[step] - usual.most_buy_price, usual.least_buy_price - buy[step])
        )
        beyond = max(beyond, sell[step] - usual.most_sell_price)
    doubts = UNFAMILIAR_PRICES if beyond > dearest else 0
    return _if_news(registers, doubts, _PRICES, beyond)


@compiled
def _judge_day(usual: Usual, registers: Floats, is_history: bool) -> int:
    load_kw = registers[DAY_SUM_KW + LOAD] / registers[DAY_STEPS]
    renewable_kw = registers[DAY_SUM_KW + RENEWABLE] / registers[DAY_STEPS]
    weekday = WEEKDAY_KW + int(registers[DAY]) % 7
    usual_kw = registers[weekday] if registers[weekday] > 0.0 else load_kw
    registers[weekday] = usual_kw + _LEARNING_RATE * (load_kw - usual_kw)
    rise = load_kw / usual_kw - 1.0 if usual_kw > 0.0 else 0.0
    is_high = rise > max(_LEAST_RISE, _SPREADS * registers[DAY_SPREAD])
    if not is_high:
        registers[DAY_SPREAD] += (min(abs(rise), 0.5) - registers[DAY_SPREAD]) / 14.0
    registers[N_HIGH_DAYS] = registers[N_HIGH_DAYS] + 1.0 if is_high else 0.0
    if is_history:
        return 0

    risen = _if_news(registers, LOAD_UP if registers[N_HIGH_DAYS] >= 2.0 else 0, _RISE, 0.0)
    is_familiar = usual.least_day_load_kw / 2.0 <= load_kw <= _MUCH_MORE * usual.most_day_load_kw
    doubts = _if_news(registers, 0 if is_familiar else UNFAMILIAR_LOAD, LOAD, load_kw)
    is_unfamiliar = renewable_kw > _MUCH_MORE * usual.most_day_renewable_kw + 0.05 * usual.load_kw
    more = _if_news(
        registers, UNFAMILIAR_RENEWABLE if is_unfamiliar else 0, RENEWABLE, renewable_kw
    )
    return risen | doubts | more


@compiled
def _if_news(registers: Floats, doubts: int, alarm: int, size: float) -> int:
    """The doubts, which become the latest alarm of their kind, or else 0."""
    at = ALARMS + 2 * alarm
    is_recent = registers[at] > 0.0 and abs(registers[DAY] - registers[at]) <= _QUIET_DAYS
    if doubts == 0 or (is_recent and size <= _MUCH_MORE * registers[at + 1]):
        return 0
    registers[at], registers[at + 1] = registers[DAY], size
    return doubts
