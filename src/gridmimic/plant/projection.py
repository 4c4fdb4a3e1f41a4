"""Turns any action into a safe one, exactly over the generators' on/off choices."""

import math

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_choice
from gridmimic.common.jit.compiled import compiled
from gridmimic.plant.band import safe_band
from gridmimic.plant.nearest import nearest_powers
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.physics import (
    allowed_kw,
    battery_room_kw,
    clip,
    grid_range_kw,
    net_load_kw,
    power_for_change_kw,
    total_power_kw,
)
from gridmimic.plant.records import (
    Band,
    Exogenous,
    Generators,
    PackedSite,
    Setpoint,
    Site,
    State,
    numbers_of,
    pack,
)
from gridmimic.plant.safe_set import band_interval_kw, battery_limit_kw, range_interval_kw
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import require_generator_count

PROJECTIONS = ("grid_first", "nearest")

# Proposals are capped here, so that squaring them keeps the digits that matter.
_LARGEST_KW = 1e8
_SHORT_KW = 1e-5  # a smaller shortage is rounding, and starts no generator


class Projector:
    def __init__(
        self, microgrid: Microgrid, safety: Safety | None, kind: str = "grid_first"
    ) -> None:
        require_choice("safety.projection", kind, PROJECTIONS)
        self._site, self._generators = pack(microgrid, safety)
        self._nearest = kind == "nearest"

    def project(self, observation: Observation, action: Action) -> Action:
        generator_kw = np.array(action.generator_kw, dtype=np.float64)
        for powers_kw in (generator_kw, observation.generator_kw):
            require_generator_count(powers_kw, len(self._generators), "the microgrid has")
        fields = _project_flat(
            self._site,
            self._generators,
            self._nearest,
            observation.soc_kwh,
            observation.generator_kw,
            observation.timers_hours,
            observation.load_kw[0],
            observation.renewable_kw[0],
            generator_kw,
            float(action.grid_kw),
            float(action.curtailment),
            action.limit_kw,
            *action.band,
        )
        return Action(generator_kw, *fields[:3]).with_band(fields[3:])


@compiled
def _project_flat(
    packed: PackedSite,
    generators: Generators,
    nearest: bool,
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    load_kw: float,
    renewable_kw: float,
    generator_kw: Floats,
    grid_kw: float,
    curtailment: float,
    limit_kw: float,
    battery_kw: float,
    grid_min_kw: float,
    grid_max_kw: float,
) -> tuple[float, ...]:
    """Python hands a kernel flat arguments many times faster than records."""
    state, forecast = (
        State(soc_kwh, before_kw, held_hours),
        Exogenous(load_kw, renewable_kw, 0.0, 0.0),
    )
    band = Band(battery_kw, grid_min_kw, grid_max_kw)
    wanted = Setpoint(generator_kw, grid_kw, curtailment, limit_kw, band)
    safe = project(packed[0], generators, nearest, state, forecast, wanted)
    return numbers_of(safe)


@compiled
def project(
    site: Site,
    generators: Generators,
    nearest: bool,
    state: State,
    forecast: Exogenous,
    wanted: Setpoint,
) -> Setpoint:
    """The safe set-point. Its generators' powers are those of `wanted`, moved in place."""
    generator_kw = wanted.generator_kw
    for i in range(len(generators)):
        generator_kw[i] = _finite_and_clipped(generator_kw[i])
        if site.protected or not nearest:
            generator_kw[i] = nearest_allowed_kw(generators, state, i, generator_kw[i])
    # NaN is no limit, and the paper's plant knows none.
    has_limit = site.protected and wanted.renewable_limit_kw < _LARGEST_KW
    clipped = Setpoint(
        generator_kw,
        _finite_and_clipped(wanted.grid_kw),
        clip(_finite_and_clipped(wanted.curtailment), 0.0, site.max_fraction),
        max(wanted.renewable_limit_kw, 0.0) if has_limit else math.inf,
        safe_band(site, wanted.band),
    )
    if site.protected:
        return _serve_load(site, generators, state, forecast, clipped)
    return _enter_safe_set(site, generators, nearest, state, forecast, clipped)


@compiled(inline="always")
def _serve_load(
    site: Site, generators: Generators, state: State, forecast: Exogenous, wanted: Setpoint
) -> Setpoint:
    """The protected plant keeps its own limits, so all that is left to avoid is unserved load.

    Where the forecast shows some, the limit on renewable power goes first, then the generators
    move as little as they can, and then load is curtailed if that is cheaper. Generators also
    refill a reserve that has been drawn on.
    """
    generator_kw, grid_kw, curtailment, limit_kw, band = wanted
    export_kw, import_kw = grid_range_kw(site)
    total_kw = total_power_kw(generator_kw)
    battery_kw = battery_room_kw(site, state.soc_kwh)[0]
    needed_kw = net_load_kw(forecast.load_kw, forecast.renewable_kw, curtailment) + battery_kw
    withheld_kw = max(forecast.renewable_kw - limit_kw, 0.0)
    if needed_kw + withheld_kw > total_kw + import_kw + _SHORT_KW:
        limit_kw = math.inf
    refill_kw = 0.0
    if site.backup_kwh > 0.0 and state.soc_kwh < site.min_kwh and len(generators) > 0:
        refill_kw = min(power_for_change_kw(site, site.min_kwh - state.soc_kwh), site.charge_max_kw)
    if needed_kw + refill_kw > total_kw + import_kw + _SHORT_KW:
        enough = (needed_kw + refill_kw, _LARGEST_KW)
        total_kw = nearest_powers(
            site, generators, state, generator_kw, 0.0, False, (enough, enough, enough)
        )
        short_kw = needed_kw - total_kw - import_kw
        if short_kw > _SHORT_KW and site.penalty < site.unserved_penalty:
            curtailment = min(curtailment + short_kw / forecast.load_kw, site.max_fraction)
    return Setpoint(generator_kw, clip(grid_kw, export_kw, import_kw), curtailment, limit_kw, band)


@compiled(inline="always")
def _enter_safe_set(
    site: Site,
    generators: Generators,
    nearest: bool,
    state: State,
    forecast: Exogenous,
    wanted: Setpoint,
) -> Setpoint:
    """The paper's plant: bring the supply, which is generators plus grid, into the safe set."""
    generator_kw, grid_kw, curtailment, limit_kw, band = wanted
    load_kw, renewable_kw = forecast.load_kw, forecast.renewable_kw
    least_net_kw = net_load_kw(load_kw, renewable_kw, site.max_fraction)
    most_net_kw = net_load_kw(load_kw, renewable_kw, 0.0)
    net_kw = net_load_kw(load_kw, renewable_kw, curtailment)
    power_kw = max(battery_limit_kw(site), 0.0)
    band_kw = band_interval_kw(site, state.soc_kwh)
    battery_low, battery_high = _within(band_kw, (-power_kw, power_kw))

    # Three nested intervals of supply, in the order in which they are given up: safe without
    # moving the curtailment; safe with some curtailment; inside the battery's power limit.
    outer = (least_net_kw - power_kw, most_net_kw + power_kw)
    middle = _within(
        range_interval_kw(site, state.soc_kwh),
        (least_net_kw + battery_low, most_net_kw + battery_high),
    )
    inner = _within((net_kw + battery_low, net_kw + battery_high), middle)

    export_kw, import_kw = grid_range_kw(site)
    total_kw = total_power_kw(generator_kw)
    if nearest or not inner[0] - import_kw <= total_kw <= inner[1] - export_kw:
        total_kw = nearest_powers(
            site, generators, state, generator_kw, grid_kw, nearest, (outer, middle, inner)
        )
    grid_kw = clip(clip(grid_kw, inner[0] - total_kw, inner[1] - total_kw), export_kw, import_kw)

    battery_kw = total_kw + grid_kw - net_kw
    missing_kw = clip(battery_kw, battery_low, battery_high) - battery_kw
    if abs(missing_kw) > 1e-9 and load_kw > 0.0:
        curtailment = clip(curtailment + missing_kw / load_kw, 0.0, site.max_fraction)
    return Setpoint(generator_kw, grid_kw, curtailment, limit_kw, band)


@compiled(inline="always")
def nearest_allowed_kw(generators: Generators, state: State, i: int, kw: float) -> float:
    low, high, may_be_off = allowed_kw(generators, state, i)
    running_kw = clip(kw, low, high)
    if may_be_off and (low > high or abs(kw) <= abs(kw - running_kw)):
        return 0.0
    return running_kw


@compiled
def _finite_and_clipped(value: float) -> float:
    return 0.0 if math.isnan(value) else clip(value, -_LARGEST_KW, _LARGEST_KW)


@compiled
def _within(wanted: tuple[float, float], allowed: tuple[float, float]) -> tuple[float, float]:
    """The part of `allowed` nearest to `wanted`. An empty `wanted` stands for its midpoint."""
    low, high = wanted
    if low > high:
        low = high = 0.5 * (low + high)
    return clip(low, allowed[0], allowed[1]), clip(high, allowed[0], allowed[1])
