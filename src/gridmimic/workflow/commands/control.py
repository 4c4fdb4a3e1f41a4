"""`gridmimic control`: the live controller, on standard input and output."""

import argparse
import gc
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from gridmimic.common.errors import InputError
from gridmimic.deployment.monitoring.decision_log import DEFAULT_MEGABYTES

if TYPE_CHECKING:
    from gridmimic.deployment.live import Answer, LiveController

LONGEST_LINE_BYTES = 1_000_000


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic control",
        description="Read one JSON reading a line, and answer each at once with one action. "
        "A line without soc_kwh is history, and gets no answer. A line that cannot be used, or is "
        f"longer than {LONGEST_LINE_BYTES:,} bytes, gets a safe action with an error.",
    )
    add_controller_arguments(parser)
    arguments = parser.parse_args(argv)
    with open_controller(arguments) as controller:
        gc.freeze()  # or a collection now and then walks all the libraries, and delays an answer
        for line in _lines(sys.stdin.buffer):
            _answer(controller, line, lambda answer: print(json.dumps(answer), flush=True))
        if controller.save_error:
            raise InputError(controller.save_error)


def add_controller_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a policy's folder, or its run's")
    add("--state", type=Path, metavar="FILE", help="keep history, peaks and timers over a restart")
    add("--history", type=Path, metavar="PROFILE", help="measurements from before the first step")
    add("--log", type=Path, metavar="FILE", help="keep each decision, with its reason and plan")
    add(
        "--log-megabytes",
        type=float,
        default=DEFAULT_MEGABYTES,
        metavar="MB",
        help="past this size the log loses its oldest decisions (default: %(default)g)",
    )
    add("--dry-run", action="store_true", help="the inverter is not under this controller")


def open_controller(arguments: argparse.Namespace) -> "LiveController":
    from gridmimic.deployment.live import LiveController

    return LiveController(
        arguments.folder,
        arguments.state,
        arguments.history,
        log=arguments.log,
        log_megabytes=arguments.log_megabytes,
        dry_run=arguments.dry_run,
    )


def _lines(stream: BinaryIO) -> Iterator[bytes | None]:
    """Each line that is not blank. None stands for one too long, which is never held whole."""
    while line := stream.readline(LONGEST_LINE_BYTES + 1):
        if len(line) > LONGEST_LINE_BYTES and not line.endswith(b"\n"):
            while line and not line.endswith(b"\n"):
                line = stream.readline(LONGEST_LINE_BYTES)
            yield None
        elif not line.isspace():
            yield line


def _answer(
    controller: "LiveController",
    line: bytes | None,
    deliver: "Callable[[Answer], None] | None" = None,
) -> "Answer | None":
    if line is None:
        return controller.refuse(f"the line is longer than {LONGEST_LINE_BYTES:,} bytes", deliver)
    try:
        reading = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        return controller.refuse(f"expected one JSON object a line ({error})", deliver)
    return controller.step(reading, deliver)
