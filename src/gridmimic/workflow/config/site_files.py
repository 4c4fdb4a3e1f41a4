"""A site's own YAML file: an option of the `microgrid` group, whose keys win over every preset's.

Hydra merges `microgrid` before `experiment`, so that an experiment can choose it. So each site file
is also an option of `hydra/site_file`, which conf/config.yaml merges last.
"""

import codecs
import hashlib
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridmimic.common.errors import InputError
from gridmimic.tariffs.terms import CHARGE_KEYS, Terms, read_tariff
from gridmimic.workflow.config.messages import reason_of
from gridmimic.workflow.config.overrides import as_text, split_paths, unquote, with_needed_quotes

_PACKAGE = Path(__file__).parents[2]
# A wheel carries its own copy; an editable install uses the checkout's.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
SITE_GROUP = "hydra/site_file"

# A site file may hold these beside its microgrid, `safety` and `tariff`.
RUN_SECTIONS = ("data", "dataset", "forecast", "evaluation")

_PRESETS = ("default", "paper")  # microgrids that are no site's, so an experiment may change them
# Hydra would refuse another shape without the key.
_SHAPES: dict[str, type] = {
    **dict.fromkeys(("battery", "grid", "curtailment", "safety", "tariff", "tariff.peak"), dict),
    **dict.fromkeys(("tariff.fixed", "tariff.minimum", *RUN_SECTIONS, "dataset.split"), dict),
    **dict.fromkeys(("generators", "tariff.rates", "tariff.demand"), list),
}
_paths: dict[str, str] = {}  # by the name of the option that each became
_tariffs: dict[Path, dict[str, Any]] = {}  # of each file that was read
_LARGEST_FILE_BYTES = 1_000_000


def register_folder(folder: Path, overrides: Sequence[str] = ()) -> None:
    """Register the site files that Hydra finds by name in a folder of configs."""
    for path in folder.glob("microgrid/*.yaml"):
        if path.stem not in _PRESETS:
            with suppress(InputError):  # a broken file matters only once it is chosen
                _register(path.stem, _read(path), overrides)


def register_files(override: str, beside: Sequence[str] = (), name: str = "") -> str:
    """Make the files in `microgrid=a.yaml,b.yaml` options of that group, and name those instead.

    Overrides such as `microgrid.battery.max_kwh=30` then apply to them as to our own. A
    `tariff=OPTION` among the overrides `beside` it replaces the file's prices. Any other override
    only gains the quotes that Hydra needs.

    Hydra copies all options whenever it composes, so a fleet's sites take turns under one `name`.
    """
    key, _, value = override.partition("=")
    if key != "microgrid":
        return with_needed_quotes(override, not {"-m", "--multirun"}.isdisjoint(beside))
    options = [_option_for(unquote(item), beside, name) for item in split_paths(value)]
    return f"microgrid={','.join(options)}"


def original_override(override: str) -> str:
    """The inverse of `register_files`, for one choice."""
    key, _, value = override.partition("=")
    return f"microgrid={_paths[value]}" if key == "microgrid" and value in _paths else override


def read_terms(tariff: dict[str, Any]) -> Terms:
    """A fault names the site file whose tariff this is, unless an override has changed that."""
    try:
        return read_tariff(tariff)
    except InputError as error:
        for path, own in reversed(_tariffs.items()):
            if own and str(error).startswith(("tariff.", "unknown")) and _has(tariff, own):
                raise InputError(f"{path}: {error}") from None
        raise


def read_site_tariff(path: Path) -> dict[str, Any]:
    """A site file's `tariff` section, for which the file needs no other."""
    with _reading(path):
        site: Any = OmegaConf.to_container(OmegaConf.create(_read(path)), resolve=True)
    if not site.get("tariff"):
        raise InputError(f"{path} has no `tariff` section")
    return dict(site["tariff"])


def data_paths(path: Path) -> list[Path]:
    """The files and folders that a site file names as its data."""
    with _reading(path):
        data = OmegaConf.create(_read(path)).get("data") or {}
        given = data.get("path") or []
        return [Path(str(each)) for each in ([given] if isinstance(given, str) else given)]


def _has(values: Any, part: Any) -> bool:
    if isinstance(values, dict) and isinstance(part, dict):
        return all(key in values and _has(values[key], value) for key, value in part.items())
    return bool(values == part)


def _option_for(choice: str, overrides: Sequence[str], name: str) -> str:
    if "/" not in choice and not choice.lower().endswith((".yaml", ".yml")):
        if choice not in _PRESETS and (path := CONF / "microgrid" / f"{choice}.yaml").is_file():
            _register(choice, _read(path), overrides)
        return choice
    path = Path(choice).expanduser()
    site = _read(path)
    if "battery" not in site:
        raise InputError(f"{path} is not a microgrid file: it has no top-level `battery` section")
    place = hashlib.sha256(bytes(path.absolute())).hexdigest()[:4]
    name = name or f"{re.sub(r'[^A-Za-z0-9_-]', '_', path.stem)}-{place}"
    ConfigStore.instance().store(name, site, "microgrid")
    _register(name, site, overrides)
    _paths[name] = str(path)
    return name


def _register(name: str, site: dict[str, Any], overrides: Sequence[str]) -> None:
    tariff = site.get("tariff") or {}
    if any(override.startswith("tariff=") for override in overrides):
        tariff = {key: value for key, value in tariff.items() if key in CHARGE_KEYS}
    sections = {key: site[key] for key in RUN_SECTIONS if site.get(key)}
    if any(each.startswith("data=") and each != "data=file" for each in overrides):
        sections.pop("data", None)
    elif "path" in sections.get("data", {}):
        sections["data"] = yaml.safe_load((CONF / "data/file.yaml").read_bytes()) | site["data"]
    values = sections | {
        "microgrid": site | {key: None for key in ("tariff", *RUN_SECTIONS) if key in site},
        "tariff": tariff,
        "safety": dict.fromkeys(site.get("safety") or {}),  # null takes the microgrid's own
    }
    ConfigStore.instance().store(name, values, SITE_GROUP, "_global_")


def _read(path: Path, heirs: Sequence[Path] = ()) -> dict[str, Any]:
    """With the keys of the files in its `defaults` list."""
    with _reading(path):
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE_BYTES + 1)
        if len(data) > _LARGEST_FILE_BYTES:
            raise ValueError(f"it is larger than {_LARGEST_FILE_BYTES:,} bytes")
        # Keys and numbers are ASCII, so only a comment can suffer from a wrong guess.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
        node = OmegaConf.load(io.StringIO(text))
        own = node if isinstance(node, DictConfig) else OmegaConf.create()
        names = list(own.pop("defaults", None) or [])
        _place_paths(own, path)
        if path in heirs:
            raise ValueError("it is among its own defaults")
        parts = [
            own if name == "_self_" else _read(_parent(path, name), [*heirs, path])
            for name in dict.fromkeys([*map(str, names), "_self_"])
        ]
        site: Any = OmegaConf.to_container(OmegaConf.merge(*parts))
    for key, kind in _SHAPES.items():
        section, _, name = key.rpartition(".")
        value = (site.get(section) or {} if section else site).get(name)
        if value and not isinstance(value, kind):
            expected = "a list" if kind is list else "a section of keys"
            raise InputError(f"{path}: {key} must be {expected}, not {value!r}")
    _tariffs.pop(path, None)  # so that the latest is the last
    _tariffs[path] = site.get("tariff") or {}
    return site


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        *(OSError, TypeError, ValueError, RecursionError),
        *(yaml.YAMLError, OmegaConfBaseException),
    ) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read the microgrid file {path}: {reason_of(error)}") from error


def _place_paths(site: DictConfig, path: Path) -> None:
    """The paths of its data and of a URDB file are relative to the site file that names them."""

    def placed(given: Any) -> Any:
        if isinstance(given, list):
            return [placed(each) for each in given]
        return as_text(str((path.parent / Path(str(given)).expanduser()).resolve()))

    values = cast(Any, OmegaConf.to_container(site))
    for section, key in (("tariff", "urdb"), ("data", "path")):
        given = values[section].get(key) if isinstance(values.get(section), dict) else None
        if isinstance(given, str) or (section == "data" and given):
            site[section][key] = placed(given)


def _parent(path: Path, name: str) -> Path:
    ours = CONF / "microgrid" / f"{name.removesuffix('.yaml')}.yaml"
    return ours if ours.is_file() else path.with_name(ours.name)
