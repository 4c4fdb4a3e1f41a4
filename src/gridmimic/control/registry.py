"""Every feature set and decoder that a stored policy may name, each name's newest version last."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.control.decoders.caps import CAPS_DECODER
from gridmimic.control.decoders.levels import LEVELS_DECODER
from gridmimic.control.decoders.powers import ACTION_DECODER, BATTERY_DECODER
from gridmimic.control.decoders.universal import UNIVERSAL_DECODER
from gridmimic.control.features.contract import ContractLayout
from gridmimic.control.features.paper import Layout
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.features.universal import UniversalLayout
from gridmimic.control.rules.as_policy import RULES_DECODER, RulesLayout

FEATURE_SETS: list[Any] = [Layout, SiteLayout, ContractLayout, UniversalLayout, RulesLayout]
DECODERS = [
    ACTION_DECODER,
    BATTERY_DECODER,
    LEVELS_DECODER,
    CAPS_DECODER,
    UNIVERSAL_DECODER,
    RULES_DECODER,
]


def newest_features(name: str) -> Any:
    """The class that new policies are trained with."""
    return [each for each in FEATURE_SETS if each.name == name][-1]


def find(known: Sequence[Any], key: str, stored: Mapping[str, Any]) -> Any:
    for each in known:
        if (each.name, each.version) == (stored["name"], stored["version"]):
            return each
    names = ", ".join(f"{each.name} {each.version}" for each in known)
    raise InputError(
        f"it needs the {key} {stored['name']!r} in version {stored['version']!r}, "
        f"and this release of gridmimic has {names}"
    )
