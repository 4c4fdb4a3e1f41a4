"""What makes two configurations the same, for the digests by which sweeps and studies resume.

A digest must outlive the release that made it. So the first release's keys always count, and a
later key counts only where it changes the settings: at its default, it is as if it did not exist.
"""

import copy
import hashlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.control.pretrained.weights import path_of
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.settings import Settings, read_settings

# Keys that say where and how a run is made, not what it finds. The data counts by its content.
_PLUMBING = ("output_dir", "cache_dir", "n_workers", "tracking", "data")

# By section. This list is closed: never add to it.
_FIRST_KEYS = {
    "": "seed microgrid safety forecast tariff expert dataset policy trainer evaluation",
    "microgrid": "n_generators step_hours generators battery grid curtailment",
    "microgrid.generators": "min_kw max_kw ramp_kw fuel_linear fuel_quadratic running_cost "
    "start_cost stop_cost",
    "microgrid.battery": "min_kwh max_kwh max_power_kw charge_efficiency discharge_efficiency "
    "self_discharge_kw wear_cost",
    "microgrid.grid": "max_power_kw",
    "microgrid.curtailment": "max_fraction penalty",
    "safety": "kind projection alpha load_error_kw renewable_error_kw load_kw renewable_kw",
    "forecast": "load_error_kw renewable_error_kw seed bias spread hold_hours price_error_per_kwh",
    "tariff": "kind n_blocks sell_discount published_hours",
    "expert": "horizon solver gap time_limit_seconds",
    "dataset": "n_train n_validation start_charges_kwh seed split",
    "dataset.split": "last_train_day validation_fraction short_test_fraction",
    "policy": "name n_layer n_neurons n_beta t_w outlook output label dagger_rounds finetune "
    "demonstrations",
    "policy.demonstrations": "teacher noise",
    "policy.demonstrations.noise": "generator_kw grid_kw curtailment correlation covariance",
    "trainer": "max_steps steps_per_epoch batch_size learning_rate patience finetune_steps "
    "finetune_learning_rate",
    "evaluation": "days n_scenarios references consecutive_runs stress_scenarios",
}

Place = tuple[str | int, ...]


def identity(config: Config) -> Config:
    """The values to hash. Refuses a configuration with a fault."""
    settings = read_settings(config)
    later = [place for place in _later_keys(config) if place[0] not in _PLUMBING]
    idle = later
    if not _gives(settings, _without(config, idle)):
        idle = []
        for place in later:
            if _gives(settings, _without(config, [*idle, place])):
                idle.append(place)
    values = _without(config, [*idle, *((key,) for key in _PLUMBING)])
    if values["tariff"].get("urdb"):  # the file counts by its content
        values["tariff"]["urdb"] = repr((settings.tariff, settings.terms.contract))
    if settings.policy.pretrained:  # so do these weights
        weights = path_of(settings.policy.pretrained).read_bytes()
        values["policy"]["pretrained"] = hashlib.sha256(weights).hexdigest()
    # The first release's default. Neither a trial nor a cell changes with it.
    if values["evaluation"]["consecutive_runs"] == "auto":
        values["evaluation"]["consecutive_runs"] = 0
    return values


def _later_keys(values: Any, place: Place = ()) -> Iterator[Place]:
    """A section comes after its keys, so that it is gone only when they are done with."""
    if isinstance(values, list):
        for index, item in enumerate(values):
            yield from _later_keys(item, (*place, index))
    elif isinstance(values, dict):
        section = re.sub(r"\.\d+", "", ".".join(map(str, place)))
        for key, value in values.items():
            yield from _later_keys(value, (*place, key))
            if key not in _FIRST_KEYS.get(section, "").split():
                yield (*place, key)


def _without(config: Config, places: Sequence[Place]) -> Config:
    config = copy.deepcopy(config)
    for *sections, key in places:
        values: Any = config
        for section in sections:
            values = values[section]
        del values[key]
    return config


def _gives(settings: Settings, config: Config) -> bool:
    try:
        return read_settings(config) == settings
    except InputError:
        return False
