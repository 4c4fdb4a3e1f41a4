"""`gridmimic control`: the live controller, on standard input and output."""

import argparse
import gc
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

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
    parser.add_argument(
        "folder", type=Path, metavar="FOLDER", help="a policy's folder, or its run's"
    )
    parser.add_argument(
        "--state", type=Path, metavar="FILE", help="keep history, peaks and timers over a restart"
    )
    parser.add_argument(
        "--history", type=Path, metavar="PROFILE", help="measurements from before the first line"
    )
    arguments = parser.parse_args(argv)

    from gridmimic.deployment.live import LiveController

    with LiveController(arguments.folder, arguments.state, arguments.history) as controller:
        gc.freeze()  # or a collection now and then walks all the libraries, and delays an answer
        for line in _lines(sys.stdin.buffer):
            if answer := _answer(controller, line):
                print(json.dumps(answer), flush=True)


def _lines(stream: BinaryIO) -> Iterator[bytes | None]:
    """Each line that is not blank. None stands for one too long, which is never held whole."""
    while line := stream.readline(LONGEST_LINE_BYTES + 1):
        if len(line) > LONGEST_LINE_BYTES and not line.endswith(b"\n"):
            while line and not line.endswith(b"\n"):
                line = stream.readline(LONGEST_LINE_BYTES)
            yield None
        elif not line.isspace():
            yield line


def _answer(controller: "LiveController", line: bytes | None) -> "Answer | None":
    if line is None:
        return controller.refuse(f"the line is longer than {LONGEST_LINE_BYTES:,} bytes")
    try:
        reading = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        return controller.refuse(f"expected one JSON object a line ({error})")
    return controller.step(reading)
