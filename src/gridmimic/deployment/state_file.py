"""A file that always holds a whole state, whenever its writer is killed.

Replacing a file takes the disk's time, and an answer cannot wait for that. So after a header
this one has two places, which are overwritten in turn. Each has a serial number and a checksum,
and the reader takes the newest that is intact.

Version 2 adds room for a contract's meter, and its header says how much. Version 3 adds the
registers of the checks, and any known-ahead inputs, which share the meter's room.
"""

import json
import os
import struct
import sys
import zlib
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path

FORMAT_VERSION = 3

_FORMAT = "gridmimic control state"
_HEADER_BYTES = 4096
_MOST_METER_BYTES = 1_000_000
_CHECKSUM = struct.Struct("<I")
_LABEL = struct.Struct("<QI")  # the serial number, and the length of what follows


class StateReader:
    """It takes no lock, since one of the two places is always whole."""

    def __init__(self, path: Path, most_bytes: int, meter_bytes: int = 0) -> None:
        self.path, self._most_bytes, self._meter_bytes = path, most_bytes, meter_bytes
        self._version = FORMAT_VERSION

    @property
    def _place_bytes(self) -> int:
        return _CHECKSUM.size + _LABEL.size + self._most_bytes + self._meter_bytes

    def read(self, site: dict[str, int]) -> tuple[int, bytes]:
        """The newest serial number, and its content."""
        with self.path.open("rb") as file:
            self._meter_bytes = self._read_header(file.read(_HEADER_BYTES), site)
            intact = [found for _ in range(2) if (found := _unframed(file.read(self._place_bytes)))]
        if not intact:
            raise InputError(f"the state in {self.path} is damaged; delete it to start afresh")
        return max(intact)

    def _read_header(self, text: bytes, site: dict[str, int]) -> int:
        """Return its room for a meter."""
        try:
            header = json.loads(text)
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise InputError(f"{self.path} is not a controller's state; name a new file")
        version = self._version = header.get("format_version", 0)
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"the state in {self.path} has format version {version!r}, "
                f"and this release of gridmimic reads versions 1 to {FORMAT_VERSION}"
            )
        meter_bytes = 0 if version == 1 else header.get("meter_bytes")
        if type(meter_bytes) is not int or not 0 <= meter_bytes <= _MOST_METER_BYTES:
            raise InputError(
                f"the state in {self.path} is damaged: format version {version} needs meter_bytes"
            )
        if header.get("site") != site:
            raise InputError(
                f"the state in {self.path} is of a site with {header.get('site')}, "
                f"but the policy has {site}"
            )
        return meter_bytes


class StateFile(StateReader):
    def __init__(
        self, path: Path, site: dict[str, int], most_bytes: int, first: bytes, meter_bytes: int = 0
    ) -> None:
        """Open the state of such a `site`, or create it as `first`. `content` is what it holds.

        A file of an older version, or with less room for a meter than `meter_bytes`, is replaced.
        """
        super().__init__(path, most_bytes, meter_bytes)
        if path.exists() and not path.is_file():
            raise InputError(f"the state {path} must be a plain file")
        self._target = Path(os.path.realpath(path))  # every link to it has the same lock
        self.was_empty = path.exists() and path.stat().st_size == 0
        with ExitStack() as held:
            try:
                held.enter_context(
                    FileLock(f"{self._target}.lock", blocking=False, thread_local=False)
                )
                if self.was_empty or not path.exists():
                    self._create(site, first)
                self._serial, self.content = self.read(site)
                if self._meter_bytes < meter_bytes or self._version < FORMAT_VERSION:
                    self._serial, self._meter_bytes = 0, max(meter_bytes, self._meter_bytes)
                    self._create(site, self.content)
                self._file = held.enter_context(self._target.open("r+b", buffering=0))
                _lock_hard_links(self._file.fileno())
                for _ in range(2):  # better to fail now than at each step
                    self.write(self.content)
            except (Timeout, BlockingIOError):
                raise InputError(f"another controller is using the state in {path}") from None
            except OSError as error:
                raise InputError(f"cannot use the state in {path}: {error.strerror}") from None
            self._held = held.pop_all()

    def write(self, content: bytes) -> None:
        serial = self._serial + 1
        self._file.seek(_HEADER_BYTES + serial % 2 * self._place_bytes)
        rest = memoryview(b"".join(_framed(serial, content)))
        while rest:
            rest = rest[self._file.write(rest) :]
        self._serial = serial

    def close(self) -> None:
        self._held.close()

    def _create(self, site: dict[str, int], content: bytes) -> None:
        values = {"format": _FORMAT, "format_version": FORMAT_VERSION, "site": site}
        header = json.dumps(values | {"meter_bytes": self._meter_bytes})
        # At its full size from the start, so that a disk that fills up later does not stop it.
        places = b"".join(_framed(0, content)).ljust(2 * self._place_bytes, b"\0")
        with atomic_path(self._target) as temporary:
            temporary.write_bytes(f"{header}\n".encode().ljust(_HEADER_BYTES) + places)


def _lock_hard_links(descriptor: int) -> None:
    """They have lock files of their own."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _framed(serial: int, content: bytes) -> list[bytes]:
    label = _LABEL.pack(serial, len(content))
    return [_CHECKSUM.pack(zlib.crc32(content, zlib.crc32(label))) + label, content]


def _unframed(place: bytes) -> tuple[int, bytes] | None:
    start = _CHECKSUM.size + _LABEL.size
    if len(place) < start:
        return None
    serial, length = _LABEL.unpack_from(place, _CHECKSUM.size)
    content = place[start : start + length]
    return (serial, content) if _framed(serial, content)[0] == place[:start] else None
