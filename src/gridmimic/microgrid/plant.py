"""One step of the true plant. It never clips: it applies the action and reports what broke."""

import enum
from typing import NamedTuple

from gridmimic.compiled import compiled
from gridmimic.errors import InputError
from gridmimic.microgrid import physics
from gridmimic.microgrid.parameters import Microgrid
from gridmimic.microgrid.records import Generators, PackedSite, pack
from gridmimic.microgrid.signals import Action, Floats

# Above the projection's and the solvers' rounding, far below anything physical.
_SLACK = 10 * physics.TOLERANCE_KW
_FRACTION_SLACK = 1e-9


class Limit(enum.IntFlag):
    CHARGE = 1
    BATTERY_POWER = 2
    GENERATOR = 4
    GRID = 8
    CURTAILMENT = 16


_CHARGE, _BATTERY_POWER, _GENERATOR, _GRID, _CURTAILMENT = (int(limit) for limit in Limit)


class Outcome(NamedTuple):
    """`soc_kwh` is the charge at the step's end; `broken` is a sum of `Limit` flags, 0 for none."""

    soc_kwh: float
    battery_kw: float
    cost: float
    broken: int


class Plant:
    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self._site, self._generators = pack(microgrid, None)

    def step(
        self,
        soc_kwh: float,
        generator_before_kw: Floats,
        action: Action,
        load_kw: float,
        renewable_kw: float,
        buy_price: float,
        sell_price: float,
    ) -> Outcome:
        """Apply `action` under the true load, renewable power and prices."""
        require_generator_count(action.generator_kw, len(self._generators), "the microgrid has")
        require_generator_count(generator_before_kw, len(self._generators), "the microgrid has")
        return Outcome(
            *advance(
                self._site,
                self._generators,
                soc_kwh,
                generator_before_kw,
                *action,
                load_kw,
                renewable_kw,
                buy_price,
                sell_price,
            )
        )


def require_generator_count(generator_kw: Floats, n_generators: int, owner: str) -> None:
    if len(generator_kw) != n_generators:
        raise InputError(
            f"generator_kw has {len(generator_kw)} generators, but {owner} {n_generators}"
        )


@compiled
def advance(
    packed: PackedSite,
    generators: Generators,
    soc_kwh: float,
    before_kw: Floats,
    generator_kw: Floats,
    grid_kw: float,
    curtailment: float,
    load_kw: float,
    renewable_kw: float,
    buy_price: float,
    sell_price: float,
) -> tuple[float, float, float, int]:
    """The fields of an `Outcome`. The tests are written so that a NaN breaks a limit."""
    site, broken = packed[0], 0
    supply_kw = grid_kw
    cost = physics.grid_cost(site, grid_kw, buy_price, sell_price)
    for i in range(len(generators)):
        generator, kw = generators[i], generator_kw[i]
        supply_kw += kw
        cost += physics.generator_cost(site, generator, before_kw[i], kw)
        in_range = kw == 0.0 or generator.min_kw - _SLACK <= kw <= generator.max_kw + _SLACK
        if not (in_range and abs(kw - before_kw[i]) <= generator.ramp_kw + _SLACK):
            broken |= _GENERATOR

    battery_kw = physics.battery_power_kw(supply_kw, curtailment, load_kw, renewable_kw)
    soc_kwh += physics.charge_change_kwh(site, battery_kw)
    cost += physics.wear_cost(site, battery_kw)
    cost += physics.curtailment_cost(site, curtailment * load_kw)

    if not site.min_kwh - _SLACK <= soc_kwh <= site.max_kwh + _SLACK:
        broken |= _CHARGE
    if not abs(battery_kw) <= site.battery_max_kw + _SLACK:
        broken |= _BATTERY_POWER
    if not abs(grid_kw) <= site.grid_max_kw + _SLACK:
        broken |= _GRID
    if not -_FRACTION_SLACK <= curtailment <= site.max_fraction + _FRACTION_SLACK:
        broken |= _CURTAILMENT
    return soc_kwh, battery_kw, cost, broken
