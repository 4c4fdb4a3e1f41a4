"""Composing conf/ and the user's overrides into plain, resolved values."""

import codecs
import difflib
import hashlib
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridmimic.errors import InputError
from gridmimic.keys import flatten

Config = dict[str, Any]

_PACKAGE = Path(__file__).parents[1]
# A wheel carries its own copy; an editable install uses the checkout's.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

_microgrid_files: dict[str, Path] = {}  # by the name of the option that each became


def compose(overrides: Sequence[str] = (), name: str = "config", folder: Path = CONF) -> Config:
    """What `gridmimic run OVERRIDES` would use. Works inside a Hydra job too."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with (
            config_errors(),
            hydra.initialize_config_dir(str(folder.absolute()), version_base="1.3"),
        ):
            return resolve(hydra.compose(name, [register_files(item) for item in overrides]))
    finally:
        GlobalHydra.instance().hydra = outer


def resolve(config: DictConfig) -> Config:
    with config_errors():
        values = cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    return lift_safety(values)


def lift_safety(values: Config) -> Config:
    """Fill the gaps in `safety` from the microgrid file's own safety section."""
    if isinstance(values.get("microgrid"), dict) and isinstance(values.get("safety"), dict):
        own = values["microgrid"].pop("safety", None) or {}
        if not isinstance(own, dict):
            raise InputError(f"the microgrid's safety must be a section of keys, not {own!r}")
        given = {key: value for key, value in values["safety"].items() if value is not None}
        values["safety"] |= own | given
    return values


def register_files(override: str) -> str:
    """Make the files in `microgrid=a.yaml,b.yaml` options of that group, and name those instead.

    Overrides such as `microgrid.battery.max_kwh=30` then apply to them as to our own.
    """
    key, _, value = override.partition("=")
    if key != "microgrid":
        return override
    choices = [choice.strip("'\"") for choice in value.split(",")]
    return "microgrid=" + ",".join(
        _register_microgrid(Path(choice).expanduser()) if _is_path(choice) else choice
        for choice in choices
    )


def original_override(override: str) -> str:
    """The inverse of `register_files`, for one choice."""
    key, _, value = override.partition("=")
    if key == "microgrid" and value in _microgrid_files:
        return f"microgrid={_microgrid_files[value]}"
    return override


def _is_path(choice: str) -> bool:
    return "/" in choice or choice.lower().endswith((".yaml", ".yml"))


def _register_microgrid(path: Path) -> str:
    try:
        data = path.read_bytes()
        # Keys and numbers are ASCII, so only a comment can suffer from a wrong guess.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        node = OmegaConf.load(io.StringIO(text))
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"cannot read the microgrid file {path}: {_one_line(error)}") from error
    if not isinstance(node, DictConfig) or "battery" not in node:
        raise InputError(f"{path} is not a microgrid file: it has no top-level `battery` section")
    place = hashlib.sha256(bytes(path.absolute())).hexdigest()[:4]
    name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', path.stem)}-{place}"
    ConfigStore.instance().store(name, node, group="microgrid")
    _microgrid_files[name] = path
    return name


@contextmanager
def config_errors() -> Iterator[None]:
    """Reduce what Hydra and OmegaConf say about bad input to one line."""
    try:
        yield
    except MissingConfigException as error:
        missing = error.missing_cfg_file or _one_line(error)
        options = f"; there are {', '.join(error.options)}" if error.options else ""
        raise InputError(f"no such config option: {missing}{options}") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(error)) from error


def _explain(error: Exception) -> str:
    if unknown := re.match(r"Could not override '([^']+)'", str(error)):
        key = unknown[1]
        groups = [folder.name for folder in CONF.iterdir() if folder.is_dir()]
        keys = dict.fromkeys(key for key, _ in flatten(compose(["data=file", "data.path=."])))
        if key in keys and key.startswith("data."):
            return f"{key} needs data=file"
        return f"unknown key {key}{suggestion(key, [*keys, *groups])}"
    if unparsed := getattr(error, "override", None):
        return (
            f"cannot read the override {unparsed!r}: write key=value, and put a value with "
            "special characters in quotes, as in \"key='a (b)'\""
        )
    if key := getattr(error, "full_key", None):
        return f"{key}: {str(error).splitlines()[0]}"
    if "Ambiguous value" in str(error):
        return f"{str(error).splitlines()[0]}: add -m for a multirun, or quote the value"
    return _one_line(error.__cause__ or error)


def suggestion(key: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(key, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())
