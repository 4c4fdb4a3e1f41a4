"""The topics that the service has of its own, and their announcement to Home Assistant."""

import json
from importlib.metadata import version
from typing import Any, NamedTuple

from gridmimic.plant.parameters import Microgrid

LONGEST_STATE = 255  # characters; Home Assistant refuses a longer one
ONLINE, OFFLINE = "online", "offline"  # its defaults, for availability and for its own birth


class Topics(NamedTuple):
    status: str
    state: str
    action: str
    explanation: str
    dry_run: str
    set_reserve: str
    set_peak: str

    @classmethod
    def under(cls, name: str) -> "Topics":
        own = ("status", "state", "action", "explanation", "dry_run")
        return cls._make(f"{name}/{end}" for end in (*own, "set/reserve_kwh", "set/peak_kw"))


def announcements(prefix: str, name: str, microgrid: Microgrid) -> dict[str, str]:
    """The payload for each discovery topic. An empty one removes an entity that a site lacks."""
    topics = Topics.under(name)
    power = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
    diagnostic = {"entity_category": "diagnostic"}
    reserve = {"command_topic": topics.set_reserve, "retain": True, "unit_of_measurement": "kWh"}
    entities: dict[tuple[str, str, str], dict[str, Any] | None] = {
        ("sensor", "grid_kw", "Planned grid power"): power,
        ("sensor", "battery_kw", "Planned battery power"): power,
        ("sensor", "cap_kw", "Import cap"): power if microgrid.demand_charges else None,
        ("sensor", "reason", "Reason"): {},
        ("sensor", "warning", "Warning"): diagnostic,
        ("binary_sensor", "problem", "Problem"): diagnostic | {"device_class": "problem"},
        ("number", "reserve_kwh", "Reserve"): reserve
        | {"min": 0, "max": microgrid.battery.max_kwh, "step": 0.1, "mode": "box"},
    }
    common = {
        "state_topic": topics.state,
        "availability_topic": topics.status,
        "device": {"identifiers": [f"gridmimic_{name}"], "name": name, "model": "gridmimic"},
        "origin": {"name": "gridmimic", "sw_version": version("gridmimic")},
    }
    payloads = {}
    for (component, key, title), own in entities.items():
        entity = {"name": title, "unique_id": f"gridmimic_{name}_{key}"}
        entity["value_template"] = f"{{{{ value_json.{key} }}}}"
        payload = "" if own is None else json.dumps(entity | common | own)
        payloads[f"{prefix}/{component}/{name}/{key}/config"] = payload
    return payloads
