"""Parameters and observations to and from the mappings of JSON and YAML files."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypeVar

from gridmimic.errors import InputError
from gridmimic.microgrid.parameters import (
    BandSafety,
    Battery,
    Curtailment,
    Generator,
    Grid,
    Microgrid,
    RangeSafety,
    Safety,
    require_number,
)
from gridmimic.microgrid.signals import Observation

Section = TypeVar("Section")


def microgrid_from_dict(values: Any, where: str = "microgrid") -> Microgrid:
    _require_keys(values, Microgrid, where)
    if not isinstance(values["generators"], list | tuple):
        raise InputError(f"{where}.generators must be a list, not {values['generators']!r}")
    parts = {
        "step_hours": values["step_hours"],
        "generators": tuple(
            _build(Generator, generator, f"{where}.generators[{index}]")
            for index, generator in enumerate(values["generators"])
        ),
        "battery": _build(Battery, values["battery"], f"{where}.battery"),
        "grid": _build(Grid, values["grid"], f"{where}.grid"),
        "curtailment": _build(Curtailment, values["curtailment"], f"{where}.curtailment"),
    }
    return _build(Microgrid, parts, where)


def safety_from_dict(values: Any, where: str = "safety") -> Safety:
    _require_mapping(values, where)
    rest = {key: value for key, value in values.items() if key != "kind"}
    if values.get("kind") == BandSafety.kind:
        return _build(BandSafety, rest, where)
    if values.get("kind") == RangeSafety.kind:
        return _build(RangeSafety, rest, where)
    raise InputError(f"{where}.kind must be band or range, not {values.get('kind')!r}")


def observation_from_dict(values: Any, where: str = "observation") -> Observation:
    """Keys that no controller uses are ignored: an observation may carry more."""
    _require_mapping(values, where)
    names = [field.name for field in dataclasses.fields(Observation)]
    known = {"time": None} | {key: values[key] for key in names if key in values}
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
    return _build(Observation, known, where)


def to_dict(parameters: Microgrid | Safety) -> dict[str, Any]:
    """The inverse of `microgrid_from_dict` and `safety_from_dict`."""
    values = {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in dataclasses.asdict(parameters).items()
    }
    return values if isinstance(parameters, Microgrid) else {"kind": parameters.kind} | values


def _build(kind: type[Section], values: Any, where: str) -> Section:
    _require_keys(values, kind, where)
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{where}.{error}") from None


def _require_mapping(values: Any, where: str) -> None:
    if not isinstance(values, Mapping):
        raise InputError(f"{where} must be a mapping of keys to values, not {values!r}")


def _require_keys(values: Any, kind: Any, where: str) -> None:
    _require_mapping(values, where)
    names = [field.name for field in dataclasses.fields(kind)]
    for key in values:
        if key not in names:
            close = difflib.get_close_matches(str(key), names, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(names)}"
            raise InputError(f"{where}.{key} is not a known key; {hint}")
    for name in names:
        if name not in values:
            raise InputError(f"{where}.{name} is missing")
