"""Composing conf/ and the user's overrides into plain, resolved values."""

import difflib
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten
from gridmimic.workflow.config.messages import reason_of
from gridmimic.workflow.config.site_files import CONF, RUN_SECTIONS, register_files, register_folder
from gridmimic.workflow.tracking.passwords import hide_password

Config = dict[str, Any]


def compose(overrides: Sequence[str] = (), name: str = "config", folder: Path = CONF) -> Config:
    """What `gridmimic run OVERRIDES` would use. Works inside a Hydra job too."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with (
            config_errors(),
            hydra.initialize_config_dir(str(folder.absolute()), version_base="1.3"),
        ):
            named = [register_files(item, overrides) for item in overrides]
            register_folder(folder, overrides)
            return resolve(hydra.compose(name, named))
    finally:
        GlobalHydra.instance().hydra = outer


def resolve(config: DictConfig) -> Config:
    with config_errors():
        values = cast(Config, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    return lift_sections(values)


def job_folder(hydra_config: Any) -> str:
    """Hydra stores it resolved, so a ${ in it is text."""
    return cast(Config, OmegaConf.to_container(hydra_config.runtime))["output_dir"]


def lift_sections(values: Config) -> Config:
    """Move a microgrid file's own `safety` and `tariff` to the top, where the first fills gaps."""
    for name in ("safety", "tariff"):
        if isinstance(values.get("microgrid"), dict) and isinstance(values.get(name), dict):
            own = values["microgrid"].pop(name, None) or {}
            if not isinstance(own, dict):
                raise InputError(f"microgrid.{name} must be a section of keys, not {own!r}")
            given = {key: value for key, value in values[name].items() if value is not None}
            values[name] |= own | given if name == "safety" else own
    if isinstance(microgrid := values.get("microgrid"), dict):
        if "data" in microgrid and values["data"].get("kind") == "file":
            # The site file has put its data over the synthetic year's keys.
            synthetic = yaml.safe_load((CONF / "data/synthetic.yaml").read_bytes())
            values["data"] = dict(e for e in values["data"].items() if e not in synthetic.items())
        for name in RUN_SECTIONS:  # they are at the top already, unless an override put them here
            if microgrid.pop(name, None):
                raise InputError(f"unknown key microgrid.{name} (did you mean {name}?)")
    return values


@contextmanager
def config_errors() -> Iterator[None]:
    """Reduce what Hydra and OmegaConf say about bad input to one line."""
    try:
        yield
    except MissingConfigException as error:
        missing = error.missing_cfg_file or reason_of(error)
        options = f"; there are {', '.join(error.options)}" if error.options else ""
        raise InputError(f"no such config option: {missing}{options}") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explain(error)) from error
    except ValueError as error:  # they raise plain ones too, but any other is a fault of ours
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if frame.f_globals["__name__"].partition(".")[0] not in ("hydra", "omegaconf"):
            raise
        raise InputError(reason_of(error)) from error


def _explain(error: Exception) -> str:
    if unknown := re.match(r"Could not override '([^']+)'", str(error)):
        key = unknown[1]
        groups = [folder.name for folder in CONF.iterdir() if folder.is_dir()]
        keys = dict.fromkeys(key for key, _ in flatten(compose(["data=file", "data.path=."])))
        if key in groups:
            return f"{key} takes the name of an option; set one of its keys as {key}.KEY=VALUE"
        if key in keys and key.startswith("data."):
            return f"{key} needs data=file"
        if key.startswith(
            (
                "trainer.loss.",
                "trainer.optimizer.",
                "trainer.callbacks.",
                "policy.network.",
                "policy.extra_features.",
            )
        ):
            return f"unknown key {key} (to add it, write +{key}=...)"
        return f"unknown key {key}{suggestion(key, [*keys, *groups])}"
    if unparsed := getattr(error, "override", None):
        return (
            f"cannot read the override {hide_password(unparsed)!r}: write key=value, and put a "
            "value with special characters in quotes, as in \"key='a (b)'\""
        )
    is_whole = isinstance(error, OmegaConfBaseException) or str(error).startswith("In '")
    return reason_of(error if is_whole else error.__cause__ or error)


def suggestion(key: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(key, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""
