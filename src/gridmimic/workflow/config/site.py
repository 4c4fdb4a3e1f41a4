"""The microgrid and its safe set from the configuration, with defaults that follow its size."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section, take_fields
from gridmimic.plant.parameters import (
    BandSafety,
    Battery,
    Microgrid,
    RangeSafety,
    Safety,
)
from gridmimic.plant.parsing import microgrid_from_dict, safety_from_dict
from gridmimic.tariffs.terms import Terms

# The study's battery and what goes with it. Other batteries get the same proportions.
_STUDY_MIN_KWH, _STUDY_RANGE_KWH, _STUDY_POWER_KW = 120, 1230, 600
_STUDY_ERROR_KW = 80
_STUDY_START_CHARGES_KWH = (100, 500, 700, 900)


@dataclass(frozen=True)
class _MicrogridOptions:
    n_generators: int | None = None
    step_hours: float | None = None


@dataclass(frozen=True)
class _SafetyKeys:
    kind: Literal["band", "range"] = "band"
    projection: Literal["grid_first", "nearest"] = "grid_first"
    alpha: float = 0.1
    load_error_kw: float | None = None
    renewable_error_kw: float | None = None
    load_kw: tuple[float, float] | None = None
    renewable_kw: tuple[float, float] | None = None


@dataclass(frozen=True)
class SiteSettings:
    """`band` sets the forecasts' default noise, whichever safe set is in use."""

    safety: Safety
    projection: str
    band: BandSafety
    hourly: Microgrid  # checked, but at a stand-in step until the data is read
    step_hours: float | None

    def microgrid(self, step_hours: float) -> Microgrid:
        """The microgrid at the data's step."""
        if self.step_hours and not math.isclose(self.step_hours, step_hours, rel_tol=1e-2):
            raise InputError(
                f"microgrid.step_hours is {self.step_hours:g} ({60 * self.step_hours:g} minutes), "
                f"but the data's step is {60 * step_hours:g} minutes; resample the data "
                "(data.step), or restate ramp_kw and fuel_quadratic, which are per step"
            )
        if self.hourly.contract:
            self.hourly.contract.require_step(step_hours)
        return replace(self.hourly, step_hours=step_hours)

    def start_charges_kwh(self) -> tuple[float, ...]:
        """As in the study, the first lies just below the lower bound, if that is above empty."""
        battery = self.hourly.battery
        charges_kwh = []
        for study_kwh in _STUDY_START_CHARGES_KWH:
            above_kwh = study_kwh - _STUDY_MIN_KWH
            # One step must be able to make up a shortfall, so the power limit scales that too.
            scale = _relative_size(battery) if above_kwh < 0 else _relative_capacity(battery)
            charges_kwh.append(max(float(f"{battery.lowest_kwh + above_kwh * scale:.6g}"), 0.0))
        if self.hourly.is_protected:  # it never leaves its bounds
            charges_kwh[0] = battery.lowest_kwh
        return tuple(charges_kwh)


def read_site(
    microgrid_values: dict[str, Any], safety_values: dict[str, Any], terms: Terms | None = None
) -> SiteSettings:
    values = dict(microgrid_values)
    for key, meant in (("peak", "tariff.peak"), ("contract", "tariff")):
        if key in values:
            raise InputError(f"unknown key microgrid.{key} (did you mean {meant}?)")
    options = read_section(_MicrogridOptions, take_fields(_MicrogridOptions, values), "microgrid")
    values["generators"] = values.get("generators") or []
    values.setdefault("curtailment", {"max_fraction": 0, "penalty": 0})
    step_hours = 1 if options.step_hours is None else options.step_hours
    microgrid = microgrid_from_dict(values | {"step_hours": step_hours})
    microgrid = _with_charges(microgrid, terms)
    if options.n_generators is not None:
        require_number("microgrid.n_generators", options.n_generators, high=microgrid.n_generators)
        microgrid = replace(microgrid, generators=microgrid.generators[: options.n_generators])

    given = {key: value for key, value in safety_values.items() if value is not None}
    keys = read_section(_SafetyKeys, given, "safety")
    error_kw = _STUDY_ERROR_KW * _relative_size(microgrid.battery)
    band = _safe_set(BandSafety, keys, float(f"{error_kw:.3g}"))
    if keys.kind == "range" and None in (keys.load_kw, keys.renewable_kw):
        raise InputError(
            "safety.kind=range needs safety.load_kw and safety.renewable_kw, as [minimum,maximum]"
        )
    safety = _safe_set(RangeSafety, keys) if keys.kind == "range" else band
    return SiteSettings(safety, keys.projection, band, microgrid, options.step_hours)


def _with_charges(microgrid: Microgrid, terms: Terms | None) -> Microgrid:
    if terms is None or terms.charges is None:
        return microgrid
    if not microgrid.is_protected:
        what = "tariff.peak" if terms.peak else "a tariff with demand charges, tiers or fees"
        raise InputError(f"{what} needs microgrid.plant=protected")
    return replace(microgrid, peak=terms.peak, contract=terms.contract)


def _safe_set(kind: type[Safety], keys: _SafetyKeys, default: float | None = None) -> Any:
    values = take_fields(kind, dict(vars(keys)))
    filled = {name: default if value is None else value for name, value in values.items()}
    return safety_from_dict({"kind": kind.kind} | filled)


def _relative_capacity(battery: Battery) -> float:
    return (battery.max_kwh - battery.lowest_kwh) / _STUDY_RANGE_KWH


def _relative_size(battery: Battery) -> float:
    """Relative to the study's battery, in capacity or in power, whichever is less."""
    power_kw = min(battery.charge_limit_kw, battery.discharge_limit_kw)
    return min(_relative_capacity(battery), power_kw / _STUDY_POWER_KW)
