"""Messages from the broker, none of which is trusted."""

import json
import logging
import math
from typing import Any

logger = logging.getLogger(__name__)

MOST_BYTES = 100_000
MOST_PER_SECOND = 20  # on one topic
_BURST_SECONDS = 10
_QUIET_SECONDS = 3600


def value_in(payload: bytes, key: str | None) -> Any:
    """JSON, or else plain text. None where a `key` leads to nothing."""
    text = payload.decode("utf-8-sig", "replace").strip()
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = text
    for part in key.split(".") if key else ():
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        value = value.get(part) if isinstance(value, dict) else None
    return value


class Complaints:
    """A fault is logged once, and again only after an hour without it."""

    def __init__(self) -> None:
        self._latest: dict[str, float] = {}

    def warn(self, now: float, words: str) -> None:
        """`words` must be one of a fixed few, and so never quote a payload."""
        if abs(now - self._latest.get(words, -math.inf)) > _QUIET_SECONDS:
            logger.warning("warning: %s", words)
        self._latest[words] = now


class Throttle:
    """Drops what is too large or too frequent."""

    def __init__(self, complaints: Complaints) -> None:
        self._complaints = complaints
        self._allowances: dict[str, tuple[float, float]] = {}  # messages, as of a time

    def admits(self, now: float, topic: str, n_bytes: int) -> bool:
        if n_bytes > MOST_BYTES:
            self._complaints.warn(
                now, f"messages of over {MOST_BYTES:,} bytes on {topic} are dropped"
            )
            return False
        most = MOST_PER_SECOND * _BURST_SECONDS
        n_left, since = self._allowances.get(topic, (most, now))
        n_left = min(n_left + MOST_PER_SECOND * abs(now - since), most)
        self._allowances[topic] = n_left - (n_left >= 1), now
        if n_left < 1:
            self._complaints.warn(
                now, f"messages past {MOST_PER_SECOND} a second on {topic} are dropped"
            )
        return n_left >= 1
