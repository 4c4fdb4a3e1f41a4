"""Lightning imports torchmetrics, which loads much of SciPy just to give one function an alias.

That takes a sixth of the time that torch and Lightning need to load. Only an audio metric uses it.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import scipy

_NAME = "scipy.signal"


class _StandIn(ModuleType):
    hamming = None  # torchmetrics goes no further when it finds this


@contextmanager
def without_scipy_signal() -> Iterator[None]:
    """After the block, `import scipy.signal` gives the real one."""
    if _NAME in sys.modules:
        yield
        return
    sys.modules[_NAME] = vars(scipy)["signal"] = _StandIn(_NAME)
    try:
        yield
    finally:
        del sys.modules[_NAME], vars(scipy)["signal"]
