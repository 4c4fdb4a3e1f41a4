"""The start and the end of the processes that are ours. A caller's own is left alone."""

import argparse
import atexit
import gc
import sys

_NEW_OBJECTS_PER_COLLECTION = 50_000


def collect_garbage_less() -> None:
    """Importing torch and MLflow makes a million objects that live to the end.

    By default Python searches them for garbage over and over, and once more as it exits.
    """
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    atexit.register(_skip_last_collection)


def _skip_last_collection() -> None:
    if "triton" not in sys.modules:  # part of torch's CUDA build; it would list what is left over
        gc.freeze()


def allow_lazy_help() -> None:
    """From Python 3.14, argparse refuses help that is not text. One of Hydra's options has such."""
    setattr(argparse.ArgumentParser, "_check_help", lambda *_: None)  # noqa: B010
