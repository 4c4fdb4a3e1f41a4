"""The Gymnasium environment for a configuration. Needs the `gym` extra."""

from collections.abc import Sequence
from typing import get_args

from gridmimic.config.composing import compose
from gridmimic.config.settings import read_settings
from gridmimic.errors import InputError
from gridmimic.experiments.case import Part, load_case
from gridmimic.simulation.environment import MicrogridEnv


def make_environment(
    overrides: Sequence[str] = (), days: Part = "train", project: bool = True
) -> MicrogridEnv:
    """Every scenario of the `train`, `validation` or `test` days of `gridmimic run OVERRIDES`."""
    if days not in get_args(Part):
        raise InputError(f"days must be train, validation or test, not {days!r}")
    case = load_case(read_settings(compose(overrides)))
    return MicrogridEnv(
        case.microgrid,
        case.safety if project else None,
        case.scenarios(days, None),
        case.settings.forecast,
        case.tariff.mean_buy_price,
        case.settings.site.projection,
    )
