import re

import pytest

from gridmimic.common.errors import InputError
from gridmimic.plant.parsing import (
    microgrid_from_dict,
    observation_from_dict,
    safety_from_dict,
    to_dict,
)
from support import BAND, RANGE, default_microgrid, paper_microgrid


def test_parameters_survive_a_round_trip():
    assert microgrid_from_dict(to_dict(paper_microgrid(5))) == paper_microgrid(5)
    assert [safety_from_dict(to_dict(safety)) for safety in (BAND, RANGE)] == [BAND, RANGE]


@pytest.mark.parametrize(
    ("section", "key", "value", "message"),
    [
        ("battery", "min_kwh", 2000, "battery.min_kwh (2000) is not below max_kwh (1350)"),
        ("battery", "charge_efficiency", 90, "battery.charge_efficiency must be from 0 to 1"),
        ("battery", "discharge_efficiency", 0, "battery.discharge_efficiency must be above 0"),
        ("battery", "max_kwh", "big", "battery.max_kwh must be a finite number, not 'big'"),
        ("battery", "max_kwh", 10**400, "battery.max_kwh must be a finite number"),
        ("battery", "wear_cost", float("nan"), "battery.wear_cost must be a finite number"),
        ("battery", "max_kw", 5, "battery.max_kw (did you mean max_kwh?)"),
        ("battery", "max_charge_kw", 5, "battery.max_charge_kw needs microgrid.plant=protected"),
        ("grid", "max_export_kw", 0, "grid.max_export_kw needs microgrid.plant=protected"),
        (2, "min_up_hours", 1, "generators.2.min_up_hours needs microgrid.plant=protected"),
        ("grid", "max_power_kw", -1, "grid.max_power_kw must be at least 0"),
        ("grid", "max_power_kw", True, "grid.max_power_kw must be a finite number"),
        ("curtailment", "max_fraction", 20, "curtailment.max_fraction must be from 0 to 1"),
        (1, "min_kw", 2200, "generators.1.min_kw (2200) is above max_kw (2100)"),
    ],
)
def test_an_impossible_parameter_is_refused_by_name(section, key, value, message):
    values = to_dict(default_microgrid())
    (values[section] if section in values else values["generators"][section])[key] = value
    with pytest.raises(InputError, match=re.escape(f"microgrid.{message}")):
        microgrid_from_dict(values)


def test_more_than_twenty_generators_are_refused():
    values = to_dict(default_microgrid())
    values["generators"] *= 7
    with pytest.raises(InputError, match="21 entries; the limit is 20"):
        microgrid_from_dict(values)


@pytest.mark.parametrize(
    ("safety", "change", "message"),
    [
        (BAND, {"alpha": 1}, "safety.alpha must lie strictly between 0 and 1"),
        (BAND, {"kind": "tube"}, "safety.kind must be band or range, not 'tube'"),
        (RANGE, {"load_kw": [9, 1]}, "safety.load_kw has its minimum 9 above its maximum 1"),
    ],
)
def test_an_impossible_safe_set_is_refused_by_name(safety, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        safety_from_dict(to_dict(safety) | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load_kw": [1, float("nan")]}, "load_kw[1] must be a finite number"),
        ({"load_kw": [1, None]}, "load_kw[1] must be a finite number"),
        ({"buy_price": ["7", 1]}, "buy_price[0] must be a finite number"),
        ({"renewable_kw": [0, -1]}, "renewable_kw[1] must be at least 0"),
        ({"soc_kwh": float("inf")}, "soc_kwh must be a finite number"),
        ({"renewable_kw": [0]}, "renewable_kw has 1 steps, load_kw 2"),
        ({"buy_price": [0]}, "buy_price has 1 steps, load_kw 2"),
        ({"time": "noon"}, "time must be an ISO 8601 time"),
    ],
)
def test_a_bad_observation_is_refused_by_name(change, message):
    series = {name: [1, 1] for name in ("load_kw", "renewable_kw", "buy_price", "sell_price")}
    with pytest.raises(InputError, match=re.escape(f"observation.{message}")):
        observation_from_dict({"soc_kwh": 1, "generator_kw": []} | series | change)
