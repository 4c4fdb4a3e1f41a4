"""A site's own YAML file as an option of the `microgrid` group, with its `tariff` section."""

import codecs
import hashlib
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridmimic.common.errors import InputError
from gridmimic.workflow.config.overrides import with_needed_quotes

_PACKAGE = Path(__file__).parents[2]
# A wheel carries its own copy; an editable install uses the checkout's.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

_CHOICE = re.compile(r"""'[^']*'|"[^"]*"|[^,]+""")  # a comma in quotes is part of a path
_choices: dict[str, str] = {}  # as they were typed, by the name of the option that each became


def register_files(override: str, beside: Sequence[str] = ()) -> str:
    """Make the files in `microgrid=a.yaml,b.yaml` options of that group, and name those instead.

    Overrides such as `microgrid.battery.max_kwh=30` then apply to them as to our own. A
    `tariff=OPTION` among the overrides `beside` it replaces the file's prices. Any other override
    only gains the quotes that Hydra needs.
    """
    key, _, value = override.partition("=")
    if key != "microgrid":
        return with_needed_quotes(override)
    with_prices = not any(other.startswith("tariff=") for other in beside)
    choices = [choice.strip("'\"") for choice in _CHOICE.findall(value)]
    return "microgrid=" + ",".join(_option_for(choice, with_prices) for choice in choices)


def original_override(override: str) -> str:
    """The inverse of `register_files`, for one choice."""
    key, _, value = override.partition("=")
    return f"microgrid={_choices[value]}" if key == "microgrid" and value in _choices else override


def _option_for(choice: str, with_prices: bool) -> str:
    is_path = "/" in choice or choice.lower().endswith((".yaml", ".yml"))
    path = Path(choice).expanduser() if is_path else CONF / "microgrid" / f"{choice}.yaml"
    if not is_path and not (path.is_file() and "tariff" in _read(path)):
        return choice  # Hydra's own way will do
    site = _read(path)
    if "battery" not in site:
        raise InputError(f"{path} is not a microgrid file: it has no top-level `battery` section")
    tariff = site.pop("tariff", None) or {}
    if not isinstance(tariff, dict):
        raise InputError(f"{path}: tariff must be a section of keys, not {tariff!r}")
    if not with_prices:
        tariff = {key: value for key, value in tariff.items() if key == "peak"}
    place = hashlib.sha256(bytes(path.absolute())).hexdigest()[:4]
    name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', path.stem)}-{place}"
    if tariff:
        ConfigStore.instance().store(
            name, {"microgrid": site, "tariff": tariff}, "microgrid", "_global_"
        )
    else:
        ConfigStore.instance().store(name, site, "microgrid")
    _choices[name] = str(path) if is_path else choice
    return name


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # Keys and numbers are ASCII, so only a comment can suffer from a wrong guess.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        node = OmegaConf.load(io.StringIO(text))
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"cannot read the microgrid file {path}: {reason}") from error
    values: Any = OmegaConf.to_container(node) if isinstance(node, DictConfig) else {}
    return values
