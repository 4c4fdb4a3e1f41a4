"""The search space: Hydra's sweep syntax as Optuna's distributions, and points as overrides."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Transformer
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten

Space = dict[str, BaseDistribution]
Point = Mapping[str, Any]

_PROBES_BETWEEN = 8


def read_space(
    params: Mapping[str, Any], arguments: Sequence[str], loader: ConfigLoader | None = None
) -> tuple[Space, list[str]]:
    """What is searched, and the overrides that hold for all trials.

    The command line wins over `params`: a sweep there replaces a key's range, a value pins it.
    """
    lines = [f"{key}={value}" for key, value in flatten(params) if value is not None]
    parser = OverridesParser.create(loader)
    given = parser.parse_overrides(list(arguments))
    pinned = {override.key_or_group for override in given}
    preset = [item for item in parser.parse_overrides(lines) if item.key_or_group not in pinned]
    space, fixed = {}, []
    for override in preset + given:
        if override.is_sweep_override():
            space[override.get_key_element()] = _distribution(override)
        else:
            fixed.append(str(override.input_line))
    if not space:
        raise InputError("there is nothing to search: give a range, as in policy.n_layer=2,4,6")
    return space, fixed


def _distribution(override: Override) -> BaseDistribution:
    sweep: Any = override.value()
    is_log = "log" in getattr(sweep, "tags", ())
    try:
        if override.is_interval_sweep():
            if isinstance(sweep.start, int) and isinstance(sweep.end, int):
                return IntDistribution(sweep.start, sweep.end, log=is_log)
            return FloatDistribution(sweep.start, sweep.end, log=is_log)
        values: list[Any] = list(override.sweep_iterator(Transformer.encode))
        if override.is_range_sweep() and len(values) > 1 and isinstance(values[0], int):
            low, second, high = (sorted(values)[index] for index in (0, 1, -1))
            return IntDistribution(low, high, log=is_log, step=second - low)
        # Optuna stores scalars only, so anything else stays in the form that was typed.
        typed = override.sweep_string_iterator()
        choices = [
            value if isinstance(value, int | float) else text
            for value, text in zip(values, typed, strict=True)
        ]
        return CategoricalDistribution(list(dict.fromkeys(choices)))
    except ValueError as error:
        raise InputError(f"cannot search {override.input_line}: {error}") from None


def count_points(space: Space) -> float:
    return math.prod(map(_count_values, space.values()))


def _count_values(distribution: BaseDistribution) -> float:
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    if isinstance(distribution, IntDistribution):
        return (distribution.high - distribution.low) // distribution.step + 1
    return 1 if distribution.single() else math.inf


def probes(space: Space) -> list[Point]:
    """The two far corners of the space, then a few points between them."""
    ends = {
        key: each.choices
        if isinstance(each, CategoricalDistribution)
        else (vars(each)["low"], vars(each)["high"])
        for key, each in space.items()
    }
    corners = [{key: values[end] for key, values in ends.items()} for end in (0, -1)]
    draw = random.Random(0).choice
    between = [{key: draw(values) for key, values in ends.items()} for _ in range(_PROBES_BETWEEN)]
    return [*corners, *between]


def inner_words(space: Space) -> list[tuple[str, str]]:
    """By key, the choices that are text and are at neither corner."""
    return [
        (key, choice)
        for key, each in space.items()
        for choice in getattr(each, "choices", ())[1:-1]
        if isinstance(choice, str)
    ]


def as_overrides(point: Point) -> list[str]:
    return [f"{key}={value}" for key, value in point.items()]


def short_names(keys: Sequence[str]) -> dict[str, str]:
    """Each key's last part, or all of it where that would be ambiguous."""
    lasts = [key.lstrip("+").removesuffix("._target_").rpartition(".")[2] for key in keys]
    return {
        key: last if lasts.count(last) == 1 else key.lstrip("+")
        for key, last in zip(keys, lasts, strict=True)
    }


def describe(point: Point) -> str:
    names = short_names(list(point))
    return " ".join(f"{names[key]}={short_value(value)}" for key, value in point.items())


def short_value(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
