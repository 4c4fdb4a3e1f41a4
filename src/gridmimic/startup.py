"""A quicker start and end for the processes that are ours. A caller's own is left alone."""

import atexit
import gc

_NEW_OBJECTS_PER_COLLECTION = 50_000


def collect_garbage_less() -> None:
    """Importing torch and MLflow makes a million objects that live to the end.

    By default Python searches them for garbage over and over, and once more as it exits.
    """
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
