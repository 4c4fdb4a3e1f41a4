"""Taking passwords out of what Hydra sees, since it prints, saves and pickles all of that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hydra._internal import hydra as hydra_internals
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, read_write

from gridmimic.common.errors import InputError
from gridmimic.workflow.config.overrides import ADDRESS_KEYS, key_of, spell, with_needed_quotes
from gridmimic.workflow.tracking.passwords import set_password_aside


def without_password(override: str) -> str:
    """One argument of the command line, with the password of any address in it set aside."""
    if "://" not in override or "=" not in override:
        return override
    advice = f"{key_of(override)} takes one address, in quotes: \"{key_of(override)}='ADDRESS'\""
    try:
        parsed = OverridesParser.create().parse_override(with_needed_quotes(override))
    except HydraException:
        raise InputError(advice) from None
    if parsed.is_sweep_override():
        if any(_hidden(each) != each for each in parsed.sweep_string_iterator()):
            raise InputError(advice)
        return override
    hidden = _hidden(parsed.value())
    return override if hidden == parsed.value() else f"{parsed.get_key_element()}={spell(hidden)}"


def _hidden(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _hidden(each) for key, each in value.items()}
    if isinstance(value, str) and set_password_aside(value) != value:
        return set_password_aside(str(OmegaConf.create([value])[0]))  # with ${oc.env:...} filled in
    return value


class _HidingLoader(ConfigLoaderImpl):
    """For addresses that come from a file or a variable. Hydra hands it on to every job."""

    def load_configuration(self, *arguments: Any, **options: Any) -> DictConfig:
        config = super().load_configuration(*arguments, **options)
        for key in ADDRESS_KEYS:
            address = OmegaConf.select(config, key, throw_on_resolution_failure=False)
            if isinstance(address, str) and (hidden := set_password_aside(address)) != address:
                with read_write(config):
                    OmegaConf.update(config, key, hidden)
        return config


@contextmanager
def hiding_passwords() -> Iterator[None]:
    """Start Hydra inside this. It has no public way to choose its loader."""
    vars(hydra_internals)["ConfigLoaderImpl"] = _HidingLoader
    try:
        yield
    finally:
        vars(hydra_internals)["ConfigLoaderImpl"] = ConfigLoaderImpl
