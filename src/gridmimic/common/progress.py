"""Signs of life on a terminal: a line for each stage, a bar for what can be counted, and a clock.

Elsewhere, as in a pipe or a job's log, there are only the lines.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Set in jobs that share a terminal, whose bars would overwrite each other. Children inherit it.
SHARED_TERMINAL = "GRIDMIMIC_SHARED_TERMINAL"

_TICK_SECONDS = 1.0
_ERASE_LINE = "\r\x1b[K"
_clocks: list[threading.Event] = []  # of those that run, only the latest is shown


def is_shown() -> bool:
    return sys.stderr.isatty() and SHARED_TERMINAL not in os.environ


def bar(description: str | None, total: int, unit: str = "it", line: int | None = None) -> tqdm:
    """A bar that vanishes at its end. Without a description, there is none."""
    is_hidden = not (description and total and is_shown())
    return tqdm(None, description, total, leave=False, unit=unit, position=line, disable=is_hidden)


def erase_clock() -> None:
    if sys.stderr.isatty():
        print(end=_ERASE_LINE, file=sys.stderr, flush=True)


def say(line: str) -> None:
    erase_clock()
    print(f"{line}\n", end="", file=sys.stderr, flush=True)  # one write, since jobs share it


def show(report: str) -> None:
    """Print a result, on standard output."""
    erase_clock()
    print(report, flush=True)


@contextmanager
def stage(name: str, only_on_terminal: bool = False) -> Iterator[None]:
    if is_shown() or not only_on_terminal:
        say(f"{name} ...")
    with clock():
        yield


@contextmanager
def clock(count: Callable[[], str] = str) -> Iterator[None]:
    """Show the seconds pass, after what `count` says. Any line that is printed covers them."""
    if not is_shown():
        yield
        return
    started, ended = time.monotonic(), threading.Event()

    def tick() -> None:
        while not ended.wait(_TICK_SECONDS):
            if _clocks[-1:] != [ended]:
                continue
            text = f"{_ERASE_LINE}{count()}{time.monotonic() - started:.0f} s\r"
            with tqdm.get_lock():
                bars = list(tqdm._instances)
                for each in bars:  # a bar's own clock stands still until its next item ends
                    each.refresh(nolock=True)
                if not bars:
                    print(end=text, file=sys.stderr, flush=True)

    thread = threading.Thread(target=tick, daemon=True)
    _clocks.append(ended)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        _clocks.remove(ended)
        erase_clock()
