"""The Gymnasium environment for a configuration. Needs the `gym` extra."""

from typing import TYPE_CHECKING, get_args

from gridmimic.common.errors import InputError
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.overrides import Overrides, as_override_list
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Part, load_case

if TYPE_CHECKING:
    from gridmimic.control.environment import MicrogridEnv


def make_environment(
    overrides: Overrides = (), days: Part = "train", project: bool = True
) -> "MicrogridEnv":
    """Every scenario of the `train`, `validation` or `test` days of `gridmimic run OVERRIDES`.

    They include the run's own, which `reset(options={"scenario": NAME})` picks by their names.
    In a split by date, the validation days and the test days are each one scenario.
    """
    from gridmimic.control.environment import MicrogridEnv  # `import *` must not need the extra

    if days not in get_args(Part):
        raise InputError(f"days must be train, validation or test, not {days!r}")
    case = load_case(read_settings(compose(as_override_list(overrides))))
    is_one_run = case.is_backtest and days != "train"
    return MicrogridEnv(
        case.microgrid,
        case.safety if project else None,
        [case.period(days)] if is_one_run else case.scenarios(days, None),
        case.settings.forecast,
        case.tariff.mean_buy_price,
        case.settings.site.projection,
    )
