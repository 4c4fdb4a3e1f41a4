"""Functions of the released `experiments.config` that today's composing has no use for."""

from collections.abc import Collection
from typing import Any

import gridmimic

Config = dict[str, Any]


def lift_tariff(values: Config, kept: Collection[str] = ()) -> Config:
    """Move a tariff out of a site file that Hydra found by itself. The keys in `kept` stay."""
    microgrid, tariff = values.get("microgrid"), values.get("tariff")
    if isinstance(microgrid, dict) and isinstance(microgrid.get("tariff"), dict) and tariff:
        own = {key: value for key, value in microgrid.pop("tariff").items() if key not in kept}
        values["tariff"] = tariff | own
    return values


def lift_safety(values: Config) -> Config:
    """Fill the gaps in `safety` from the microgrid file's own safety section."""
    if isinstance(values.get("microgrid"), dict) and isinstance(values.get("safety"), dict):
        own = values["microgrid"].pop("safety", None) or {}
        if not isinstance(own, dict):
            raise gridmimic.InputError(
                f"the microgrid's safety must be a section of keys, not {own!r}"
            )
        given = {key: value for key, value in values["safety"].items() if value is not None}
        values["safety"] |= own | given
    return values
