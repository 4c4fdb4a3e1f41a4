"""A site's own YAML file: an option of the `microgrid` group, whose keys win over every preset's.

Hydra merges `microgrid` before `experiment`, so that an experiment can choose it. So each site file
is also an option of `hydra/site_file`, which conf/config.yaml merges last.
"""

import codecs
import hashlib
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridmimic.common.errors import InputError
from gridmimic.workflow.config.messages import reason_of
from gridmimic.workflow.config.overrides import split_paths, unquote, with_needed_quotes

_PACKAGE = Path(__file__).parents[2]
# A wheel carries its own copy; an editable install uses the checkout's.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
SITE_GROUP = "hydra/site_file"

_PRESETS = ("default", "paper")  # microgrids that are no site's, so an experiment may change them
# Hydra would refuse another shape without the key.
_SHAPES: dict[str, type] = {
    **dict.fromkeys(("battery", "grid", "curtailment", "safety", "tariff", "tariff.peak"), dict),
    **dict.fromkeys(("generators", "tariff.rates"), list),
}
_paths: dict[str, str] = {}  # by the name of the option that each became


def register_folder(folder: Path, overrides: Sequence[str] = ()) -> None:
    """Register the site files that Hydra finds by name in a folder of configs."""
    for path in folder.glob("microgrid/*.yaml"):
        if path.stem not in _PRESETS:
            with suppress(InputError):  # a broken file matters only once it is chosen
                _register(path.stem, _read(path), overrides)


def register_files(override: str, beside: Sequence[str] = ()) -> str:
    """Make the files in `microgrid=a.yaml,b.yaml` options of that group, and name those instead.

    Overrides such as `microgrid.battery.max_kwh=30` then apply to them as to our own. A
    `tariff=OPTION` among the overrides `beside` it replaces the file's prices. Any other override
    only gains the quotes that Hydra needs.
    """
    key, _, value = override.partition("=")
    if key != "microgrid":
        return with_needed_quotes(override, not {"-m", "--multirun"}.isdisjoint(beside))
    options = [_option_for(unquote(item), beside) for item in split_paths(value)]
    return f"microgrid={','.join(options)}"


def original_override(override: str) -> str:
    """The inverse of `register_files`, for one choice."""
    key, _, value = override.partition("=")
    return f"microgrid={_paths[value]}" if key == "microgrid" and value in _paths else override


def _option_for(choice: str, overrides: Sequence[str]) -> str:
    if "/" not in choice and not choice.lower().endswith((".yaml", ".yml")):
        if choice not in _PRESETS and (path := CONF / "microgrid" / f"{choice}.yaml").is_file():
            _register(choice, _read(path), overrides)
        return choice
    path = Path(choice).expanduser()
    site = _read(path)
    if "battery" not in site:
        raise InputError(f"{path} is not a microgrid file: it has no top-level `battery` section")
    place = hashlib.sha256(bytes(path.absolute())).hexdigest()[:4]
    name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', path.stem)}-{place}"
    ConfigStore.instance().store(name, site, "microgrid")
    _register(name, site, overrides)
    _paths[name] = str(path)
    return name


def _register(name: str, site: dict[str, Any], overrides: Sequence[str]) -> None:
    tariff = site.get("tariff") or {}
    if any(override.startswith("tariff=") for override in overrides):
        tariff = {key: value for key, value in tariff.items() if key == "peak"}
    values = {
        "microgrid": site | {"tariff": None} if "tariff" in site else site,
        "tariff": tariff,
        "safety": dict.fromkeys(site.get("safety") or {}),  # null takes the microgrid's own
    }
    ConfigStore.instance().store(name, values, SITE_GROUP, "_global_")


def _read(path: Path, heirs: Sequence[Path] = ()) -> dict[str, Any]:
    """With the keys of the files in its `defaults` list."""
    try:
        data = path.read_bytes()
        # Keys and numbers are ASCII, so only a comment can suffer from a wrong guess.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        node = OmegaConf.load(io.StringIO(text))
        own = node if isinstance(node, DictConfig) else OmegaConf.create()
        names = list(own.pop("defaults", None) or [])
        if path in heirs:
            raise ValueError("it is among its own defaults")
        parts = [
            own if name == "_self_" else _read(_parent(path, name), [*heirs, path])
            for name in dict.fromkeys([*map(str, names), "_self_"])
        ]
        site: Any = OmegaConf.to_container(OmegaConf.merge(*parts))
    except (OSError, TypeError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"cannot read the microgrid file {path}: {reason_of(error)}") from error
    for key, kind in _SHAPES.items():
        section, _, name = key.rpartition(".")
        value = (site.get(section) or {} if section else site).get(name)
        if value and not isinstance(value, kind):
            expected = "a list" if kind is list else "a section of keys"
            raise InputError(f"{path}: {key} must be {expected}, not {value!r}")
    return site


def _parent(path: Path, name: str) -> Path:
    ours = CONF / "microgrid" / f"{name.removesuffix('.yaml')}.yaml"
    return ours if ours.is_file() else path.with_name(ours.name)
