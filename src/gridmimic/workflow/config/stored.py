"""A stored run's configuration as the starting point for further overrides."""

from collections.abc import Sequence
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from gridmimic.tariffs.terms import CHARGE_KEYS
from gridmimic.workflow.config.composing import CONF, Config, compose
from gridmimic.workflow.config.overrides import as_text
from gridmimic.workflow.config.site_files import SITE_GROUP

_STORED = "stored_run"
_SITE_FILE = {f"optional {SITE_GROUP}": "${oc.select:microgrid,none}"}
_GROUPS = ("data", "tariff", "microgrid", "expert", "dataset", "policy", "trainer", "evaluation")
# The key by which a section says which option of its group it came from.
_OPTION_KEYS = {"data": "kind", "tariff": "kind", "policy": "name"}


def compose_from(stored: Config, overrides: Sequence[str]) -> Config:
    """As `compose`, but with `stored` for the defaults. `GROUP=OPTION` replaces a whole section.

    Keys that are newer than `stored` are there at their defaults, to be overridden like the others.
    """
    stored = as_text(stored)
    root = _read("config")
    for key in CHARGE_KEYS:  # they outlast a `tariff=OPTION`
        if value := stored["tariff"].pop(key, None):
            root["tariff"][key] = root["tariff"][key] | value if isinstance(value, dict) else value
    # Another site's file may leave the plant to the preset, as the first one did.
    root["microgrid"]["plant"] = stored["microgrid"].get("plant", root["microgrid"]["plant"])
    for group in _GROUPS:
        section = stored.pop(group)
        values = OmegaConf.merge(_defaults_of(group, section), section)
        ConfigStore.instance().store(_STORED, values, group=group)
    groups = [{group: _STORED} for group in _GROUPS]
    defaults = {"defaults": ["_self_", *groups, {"experiment": None}, _SITE_FILE]}
    ConfigStore.instance().store(_STORED, OmegaConf.merge(root, stored, defaults))
    return compose(overrides, _STORED)


def _defaults_of(group: str, section: Config) -> Config:
    if group == "microgrid":  # a site has no defaults but those in config.yaml
        return {}
    option = section.get(_OPTION_KEYS.get(group, ""), "default")
    return _read(f"{group}/{option}")


def _read(name: str) -> Config:
    path = CONF / f"{name}.yaml"
    values: Any = OmegaConf.to_container(OmegaConf.load(path)) if path.is_file() else {}
    return {key: value for key, value in values.items() if key not in ("defaults", "hydra")}
