"""What a frozen value requires of its fields. Each refusal names the field."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from gridmimic.common.errors import InputError


def require_number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and abs(value) < 1e300):  # `isfinite` would overflow on a huge integer
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {_plain(value)}")


def require_positive(name: str, value: Any, high: float = math.inf) -> None:
    require_number(name, value, high=high)
    if value == 0:
        raise InputError(f"{name} must be above 0, not 0")


def require_count(name: str, value: Any, low: int = 0, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    require_number(name, value, low, high)


def require_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    # By type too, since 1 equals True.
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise InputError(f"{name} must be {' or '.join(map(str, choices))}, not {value!r}")


def _plain(number: Any) -> str:
    return str(number).removesuffix(".0")
