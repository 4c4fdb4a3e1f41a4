"""Noticing a retrained policy in the controller's folder, and loading it beside the running one."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from gridmimic.deployment.live import LiveController

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_FILES = ("policy.json", "weights.npz", "site.json")


class PolicyWatch:
    def __init__(self, folder: Path) -> None:
        self._folder, self._loader = folder, ThreadPoolExecutor(1)
        self._running = self._latest = self._stamp()
        self._looked_at = time.monotonic()
        self._loading: Future[LiveController] | None = None

    def successor_of(self, running: LiveController) -> LiveController | None:
        """A new controller, once it is loaded and has taken over. Any fault leaves the old one."""
        if self._loading is None:
            if self._has_changed():
                self._loading = self._loader.submit(
                    LiveController, self._folder, dry_run=running.is_dry_run
                )
            return None
        if not self._loading.done():
            return None
        loading, self._loading = self._loading, None
        try:
            (successor := loading.result()).take_over(running)
        except Exception as error:  # whatever is wrong with it, the site needs a controller
            logger.warning("warning: the new policy in %s is not used: %s", self._folder, error)
            return None
        logger.info("took over the new policy in %s", self._folder)
        return successor

    def _has_changed(self) -> bool:
        """Only once its files have stood still, since a copy takes time."""
        if time.monotonic() - self._looked_at < _LOOK_SECONDS:
            return False
        earlier, self._latest, self._looked_at = self._latest, self._stamp(), time.monotonic()
        if self._latest != earlier or self._latest == self._running:
            return False
        self._running = self._latest
        return True

    def _stamp(self) -> list[tuple[int, int]]:
        folder = self._folder / "policy" if (self._folder / "policy").is_dir() else self._folder
        stamps = []
        for name in _FILES:
            try:
                status = (folder / name).stat()
            except OSError:
                continue
            stamps.append((status.st_ino, status.st_ctime_ns))
        return stamps
