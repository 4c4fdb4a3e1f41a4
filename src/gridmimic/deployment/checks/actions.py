"""Between the policy and the inverter: the reserve, and the margin below each cap."""

import math

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.control.margin import highest_aim_kw, keep_margin
from gridmimic.control.reserve import BELOW_MINIMUM, keep_reserve
from gridmimic.deployment.checks import doubts
from gridmimic.deployment.checks.registers import (
    ERROR_KW,
    FORECAST_KW,
    IS_BLIND,
    LOAD,
    MISSES,
    N_REGISTERS,
    RENEWABLE,
    PackedChecks,
)
from gridmimic.plant.records import Band, Exogenous, Setpoint, State, numbers_of, setpoint_from
from gridmimic.tariffs.meter import cap_kw

_ERRORS_ALLOWED_FOR = 3.0  # mean errors of the forecast, above a reserve


@compiled
def usable_kwh(checks: PackedChecks, soc_kwh: float, reserve_kwh: float) -> float:
    """The charge that the policy is shown. It knows of the standing reserve, but of no other."""
    known_kwh = max(checks.site[0].min_kwh, checks.reserve_kwh)
    if reserve_kwh <= known_kwh:
        return soc_kwh
    return max(soc_kwh - (reserve_kwh - known_kwh), min(soc_kwh, known_kwh))


@compiled
def supervise(
    checks: PackedChecks,
    registers: Floats,
    soc_kwh: float,
    before_kw: Floats,
    held_hours: Floats,
    meter: Floats,
    load_kw: Floats,
    renewable_kw: Floats,
    reserve_kwh: float,
    generator_kw: Floats,
    numbers: Floats,
) -> int:
    """Change an action in place: its generators' powers, and its other `numbers`. Return doubts.

    `meter` has begun the step.
    """
    site, contract = checks.site[0], checks.contract
    registers[FORECAST_KW + LOAD], registers[FORECAST_KW + RENEWABLE] = load_kw[0], renewable_kw[0]
    if not site.protected:
        return 0
    wanted, most_kw = setpoint_from(generator_kw, numbers), math.inf
    if len(contract.demand) > 0:
        # No month's peak can stay below the mean of a day's net load.
        mean_kw = 0.0
        for step in range(len(load_kw)):
            mean_kw += (load_kw[step] - renewable_kw[step]) / len(load_kw)
        most_kw = max(cap_kw(contract, meter, max(mean_kw, 0.0)), highest_aim_kw(site, wanted))
        if registers[IS_BLIND] > 0.0:
            # Unseen errors could empty the battery, so it buys all the power that is paid for.
            kw = min(
                max(cap_kw(contract, meter, 0.0), highest_aim_kw(site, wanted)), site.import_max_kw
            )
            band = Band(0.0, kw, kw) if site.has_band else wanted.band
            wanted = Setpoint(generator_kw, kw, numbers[1], numbers[2], band)
    action = keep_reserve(
        site,
        checks.generators,
        State(soc_kwh, before_kw, held_hours),
        Exogenous(load_kw[0], renewable_kw[0], 0.0, 0.0),
        wanted,
        max(reserve_kwh, checks.reserve_kwh),
        most_kw,
        _ERRORS_ALLOWED_FOR * registers[ERROR_KW],
    )
    if len(contract.demand) > 0:
        action = keep_margin(site, contract, meter, registers[MISSES:N_REGISTERS], action)
    numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5] = numbers_of(action)
    return doubts.BELOW_MINIMUM if soc_kwh < site.min_kwh - BELOW_MINIMUM * site.max_kwh else 0
