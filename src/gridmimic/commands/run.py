"""`gridmimic run`: Hydra's command line, with mistakes reported in one line before any work."""

import functools
import os
import sys

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ValueType
from omegaconf import DictConfig

from gridmimic.commands.hydra_job import run_job
from gridmimic.config.composing import CONF, compose, config_errors, register_files
from gridmimic.errors import InputError


def main(argv: list[str]) -> None:
    parser = get_args_parser()
    parser.prog = "gridmimic run"
    arguments = [register_files(argument, argv) for argument in argv]
    # Hydra's own parser stops at an option between two overrides, so the options go last.
    options = parser.parse_intermixed_args(arguments)
    flags = [argument for argument in arguments if argument not in options.overrides]
    sys.argv = [parser.prog, *options.overrides, *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, rather than to Hydra's printer

    with config_errors():
        is_plain = not (options.config_dir or options.config_path or options.config_name)
        for override in options.overrides:
            if override.startswith("sweep=") and not (options.multirun or options.cfg):
                raise InputError(f"{override} needs -m")
        if options.multirun and is_plain and not (options.help or options.cfg):
            check_grid(options.overrides)
        task = functools.partial(_task, arguments=options.overrides, multirun=options.multirun)
        functools.update_wrapper(task, _task)
        try:
            hydra.main(str(CONF), "config", version_base="1.3")(task)()
        except _Refusal as refusal:
            raise refusal.args[0] from None


class _Refusal(BaseException):
    """Carries an error past Hydra, which would add a line that repeats every override."""


def _task(config: DictConfig, arguments: list[str], multirun: bool) -> float:
    try:
        return run_job(config, arguments)
    except (InputError, OSError) as error:
        if multirun:  # the other jobs go on
            raise
        raise _Refusal(error) from None


def check_grid(overrides: list[str]) -> int:
    """Check every job's settings now, not the last one's after a night. Return how many."""
    from gridmimic.config.settings import read_settings

    parsed = OverridesParser.create().parse_overrides(overrides)
    is_search = any(item.key_or_group in ("sweep", "hydra/sweeper") for item in parsed)
    if is_search or any(item.value_type == ValueType.GLOB_CHOICE_SWEEP for item in parsed):
        return 0
    jobs = BasicSweeper.split_arguments(parsed, None)[0]
    for job in jobs:
        read_settings(compose(job))
    return len(jobs)
