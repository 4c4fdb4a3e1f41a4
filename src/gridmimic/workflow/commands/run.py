"""`gridmimic run`: Hydra's command line, with mistakes reported in one line before any work."""

import functools
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeperConf
from hydra._internal.utils import get_args_parser
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from omegaconf import DictConfig

from gridmimic.common.errors import InputError
from gridmimic.common.progress import stage
from gridmimic.workflow.commands.hydra_job import run_job
from gridmimic.workflow.config.composing import CONF, config_errors
from gridmimic.workflow.config.hiding import hiding_passwords, without_password
from gridmimic.workflow.config.site_files import register_files, register_folder

_GRID_SWEEPER = "hydra_plugins.gridmimic_sweeper.sweepers.GridSweeper"
_MODES = ("run", "multirun", "cfg", "info", "shell-completion")


def main(argv: list[str]) -> None:
    parser = get_args_parser()
    parser.prog = "gridmimic run"
    arguments = [register_files(without_password(argument), argv) for argument in argv]
    # Hydra's own parser stops at an option between two overrides, so the options go last.
    options = parser.parse_intermixed_args(arguments)
    modes = [name for name in _MODES if getattr(options, name.replace("-", "_"))]
    if len(modes) > 1:
        raise InputError(f"--{modes[0]} and --{modes[1]} exclude each other: leave one out")
    if options.resolve and not (options.cfg or options.help):
        raise InputError("--resolve needs --cfg job")
    for folder in filter(None, (options.config_dir, CONF / (options.config_path or ""))):
        register_folder(Path(folder), argv)
    flags = [argument for argument in arguments if argument not in options.overrides]
    sys.argv = [parser.prog, *options.overrides, *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, rather than to Hydra's printer
    Plugins.instance()  # it registers Hydra's own sweeper for grids, which ours then replaces
    ConfigStore.instance().store("basic", BasicSweeperConf(_GRID_SWEEPER), "hydra/sweeper")

    with config_errors(), hiding_passwords():
        for override in options.overrides:
            if override.startswith("sweep=") and not (options.multirun or options.cfg):
                raise InputError(f"{override} needs -m")
        task = functools.partial(_task, arguments=options.overrides, multirun=options.multirun)
        functools.update_wrapper(task, _task)
        only_prints = options.help or options.hydra_help or options.cfg or options.info
        try:
            with nullcontext() if only_prints else stage("loading", only_on_terminal=True):
                hydra.main(str(CONF), "config", version_base="1.3")(task)()
        except _Refusal as refusal:
            raise refusal.args[0] from None


class _Refusal(BaseException):
    """Carries an error past Hydra, which would add a line that repeats every override."""


def _task(
    config: DictConfig, arguments: list[str], multirun: bool, parent_id: str | None = None
) -> float:
    try:
        return run_job(config, arguments, parent_id)
    except (InputError, OSError) as error:
        if multirun:  # the other jobs go on
            raise
        raise _Refusal(error) from None
