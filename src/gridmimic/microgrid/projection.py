"""Turns any action into a safe one, exactly over the generators' on/off choices."""

import math

import numpy as np

from gridmimic.compiled import compiled
from gridmimic.errors import InputError
from gridmimic.microgrid.nearest import nearest_powers
from gridmimic.microgrid.parameters import Microgrid, Safety
from gridmimic.microgrid.physics import can_be_off, clip, running_range_kw
from gridmimic.microgrid.plant import require_generator_count
from gridmimic.microgrid.records import GeneratorRecord, Generators, PackedSite, pack
from gridmimic.microgrid.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw
from gridmimic.microgrid.signals import Action, Floats, Observation

PROJECTIONS = ("grid_first", "nearest")

# Proposals are capped here, so that squaring them keeps the digits that matter.
_LARGEST_KW = 1e8


class Projector:
    def __init__(self, microgrid: Microgrid, safety: Safety, kind: str = "grid_first") -> None:
        if kind not in PROJECTIONS:
            raise InputError(f"safety.projection must be {' or '.join(PROJECTIONS)}, not {kind!r}")
        self._site, self._generators = pack(microgrid, safety)
        self._nearest = kind == "nearest"

    def project(self, observation: Observation, action: Action) -> Action:
        generator_kw = np.array(action.generator_kw, dtype=np.float64)
        for powers_kw in (generator_kw, observation.generator_kw):
            require_generator_count(powers_kw, len(self._generators), "the microgrid has")
        grid_kw, curtailment = project(
            self._site,
            self._generators,
            self._nearest,
            observation.soc_kwh,
            observation.generator_kw,
            observation.load_kw[0],
            observation.renewable_kw[0],
            generator_kw,
            float(action.grid_kw),
            float(action.curtailment),
        )
        return Action(generator_kw, grid_kw, curtailment)


@compiled
def project(
    packed: PackedSite,
    generators: Generators,
    nearest: bool,
    soc_kwh: float,
    before_kw: Floats,
    load_kw: float,
    renewable_kw: float,
    generator_kw: Floats,
    grid_kw: float,
    curtailment: float,
) -> tuple[float, float]:
    """Move `generator_kw` in place, and return the safe grid power and curtailment.

    Load and renewable power are the forecasts for the coming step.
    """
    site = packed[0]
    curtailment = clip(_tamed(curtailment), 0.0, site.max_fraction)
    grid_kw = _tamed(grid_kw)
    net_kw = load_kw - renewable_kw
    most_curtailed_kw = site.max_fraction * load_kw

    limit_kw = max(battery_limit_kw(site), 0.0)
    battery_low, battery_high = _within(band_interval_kw(site, soc_kwh), (-limit_kw, limit_kw))
    # Three nested intervals of supply, in the order in which they are given up: safe without
    # moving the curtailment; safe with some curtailment; inside the battery's power limit.
    outer = (net_kw - most_curtailed_kw - limit_kw, net_kw + limit_kw)
    middle = _within(
        range_interval_kw(site, soc_kwh),
        (net_kw - most_curtailed_kw + battery_low, net_kw + battery_high),
    )
    served_kw = net_kw - curtailment * load_kw
    inner = _within((served_kw + battery_low, served_kw + battery_high), middle)

    total_kw = 0.0
    for i in range(len(generators)):
        generator_kw[i] = _tamed(generator_kw[i])
        if not nearest:
            generator_kw[i] = nearest_allowed_kw(generators[i], before_kw[i], generator_kw[i])
        total_kw += generator_kw[i]
    if nearest or not inner[0] - site.grid_max_kw <= total_kw <= inner[1] + site.grid_max_kw:
        total_kw = nearest_powers(
            site, generators, before_kw, generator_kw, grid_kw, nearest, (outer, middle, inner)
        )
    grid_kw = clip(grid_kw, inner[0] - total_kw, inner[1] - total_kw)
    grid_kw = clip(grid_kw, -site.grid_max_kw, site.grid_max_kw)

    battery_kw = total_kw + grid_kw - served_kw
    missing_kw = clip(battery_kw, battery_low, battery_high) - battery_kw
    if abs(missing_kw) > 1e-9 and load_kw > 0.0:
        curtailment = clip(curtailment + missing_kw / load_kw, 0.0, site.max_fraction)
    return grid_kw, curtailment


@compiled
def nearest_allowed_kw(generator: GeneratorRecord, before_kw: float, kw: float) -> float:
    low, high = running_range_kw(generator, before_kw)
    running_kw = clip(kw, low, high)
    if can_be_off(generator, before_kw) and (low > high or abs(kw) <= abs(kw - running_kw)):
        return 0.0
    return running_kw


@compiled
def _tamed(value: float) -> float:
    return 0.0 if math.isnan(value) else clip(value, -_LARGEST_KW, _LARGEST_KW)


@compiled
def _within(wanted: tuple[float, float], allowed: tuple[float, float]) -> tuple[float, float]:
    """The part of `allowed` nearest to `wanted`. An empty `wanted` stands for its midpoint."""
    low, high = wanted
    if low > high:
        low = high = 0.5 * (low + high)
    return clip(low, allowed[0], allowed[1]), clip(high, allowed[0], allowed[1])
