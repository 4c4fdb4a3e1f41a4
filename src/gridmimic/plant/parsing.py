"""Parameters and observations to and from the mappings of JSON and YAML files."""

import dataclasses
import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from gridmimic.common.checks import require_choice, require_number
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section
from gridmimic.plant.parameters import BandSafety, Microgrid, RangeSafety, Safety
from gridmimic.plant.signals import Observation

_SAFE_SETS: dict[str, type[Safety]] = {"band": BandSafety, "range": RangeSafety}
_OBSERVED = [field.name for field in dataclasses.fields(Observation)]
_OPTIONAL = dict.fromkeys(("time", "held_hours", "peaks_kw", "demand_kw", "meter"))


def microgrid_from_dict(values: Any, where: str = "microgrid") -> Microgrid:
    return read_section(Microgrid, values, where)


def safety_from_dict(values: Any, where: str = "safety") -> Safety:
    _require_mapping(values, where)
    rest = {key: value for key, value in values.items() if key != "kind"}
    require_choice(f"{where}.kind", values.get("kind"), list(_SAFE_SETS))
    return read_section(_SAFE_SETS[values["kind"]], rest, where)


def observation_from_dict(values: Any, where: str = "observation") -> Observation:
    """Keys that no controller uses are ignored: an observation may carry more."""
    _require_mapping(values, where)
    known = _OPTIONAL | {key: values[key] for key in _OBSERVED if key in values}
    if missing := [name for name in _OBSERVED if name not in known]:
        raise InputError(f"{where}.{missing[0]} is missing")
    for name, series in known.items():
        # NumPy would read true as 1 and "7" as 7.
        if isinstance(series, list) and not set(map(type, series)) <= {int, float}:
            for index, value in enumerate(series):
                require_number(f"{where}.{name}[{index}]", value, low=-math.inf)
    if (stamp := values.get("time")) is not None:
        try:
            known["time"] = datetime.fromisoformat(stamp)
        except (TypeError, ValueError):
            raise InputError(f"{where}.time must be an ISO 8601 time, not {stamp!r}") from None
    try:
        return Observation(**known)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{where}.{error}") from None


def to_dict(parameters: Microgrid | Safety) -> dict[str, Any]:
    """The inverse of `microgrid_from_dict` and `safety_from_dict`.

    Fields at their defaults are left out, so a new field changes no stored file and no digest.
    """
    values = _plain(parameters)
    return values if isinstance(parameters, Microgrid) else {"kind": parameters.kind} | values


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name: _plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if getattr(value, field.name) != field.default
        }
    if isinstance(value, date):
        return value.isoformat()
    return list(map(_plain, value)) if isinstance(value, tuple) else value


def _require_mapping(values: Any, where: str) -> None:
    if not isinstance(values, Mapping):
        raise InputError(f"{where} must be a mapping of keys to values, not {values!r}")
