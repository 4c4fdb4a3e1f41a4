"""The `gridmimic` command: picks a subcommand, and imports only that one."""

import argparse
import importlib
import importlib.metadata
import os
import sys

from gridmimic.common.errors import InputError
from gridmimic.common.startup import allow_lazy_help, collect_garbage_less
from gridmimic.common.telemetry import turn_off_telemetry

# name: (module in gridmimic.workflow.commands, summary)
_COMMANDS = {
    "run": ("run", "train a controller and evaluate it; -m for a multirun or a sweep"),
    "fleet": ("fleet", "run every site of a folder, and compare their scores"),
    "pretrain": ("pretrain", "train one policy for all sites, on a folder of them"),
    "evaluate": ("evaluate", "score a saved policy on other data, forecasts or prices"),
    "solve": ("solve", "answer MPC problems with the expert or a trained controller"),
    "control": ("control", "run a trained controller on a live site, a JSON line a step"),
    "serve": ("serve", "run a trained controller over MQTT, with Home Assistant's discovery"),
    "peaks": ("peaks", "show or correct the peaks in a live controller's state"),
    "explain": ("explain", "show a day from a decision log: what was done, and why"),
    "drift": ("drift", "hold a decision log against the backtest; exit 1 if it is time to retrain"),
    "import": ("import_", "turn market and meter exports into a profile"),
    "check": ("check", "show the tariff as understood, and whether the limits can be kept"),
    "bill": ("bill", "bill a profile under a tariff, month by month, with no battery"),
    "export": ("export", "write a trained controller as C, or its network as ONNX"),
    "study": ("study", "rerun the paper's case study"),
    "ui": ("ui", "open MLflow's UI on this project's runs"),
}


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:10}{summary}" for name, (_, summary) in _COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="gridmimic",
        usage="gridmimic COMMAND [ARGUMENTS]",
        description=f"Learned microgrid controllers that keep every limit.\n\ncommands:\n{listing}",
        epilog="`gridmimic COMMAND --help` describes one command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", metavar="COMMAND", choices=_COMMANDS, help=argparse.SUPPRESS)
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("gridmimic")
    )
    return parser


def main(argv: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if argv is None else argv
    name = _parser().parse_args(arguments[:1] or ["--help"]).command
    turn_off_telemetry()
    collect_garbage_less()
    allow_lazy_help()
    try:
        importlib.import_module(f"gridmimic.workflow.commands.{_COMMANDS[name][0]}").main(
            arguments[1:]
        )
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (InputError, OSError) as error:
        print(f"gridmimic {name}: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
