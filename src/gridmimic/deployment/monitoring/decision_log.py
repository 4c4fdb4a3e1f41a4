"""The decision log: a SQLite file with a row of JSON for each step, which drops its oldest rows."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError

if TYPE_CHECKING:
    from gridmimic.deployment.moments import Moment
    from gridmimic.deployment.observer import Checked

FORMAT_VERSION = 1
DEFAULT_MEGABYTES = 100.0

Record = dict[str, Any]

_APPLICATION_ID = int.from_bytes(b"gmdl")
_WAIT_SECONDS = 2.0  # for a reader to finish
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE decisions (
    number INTEGER PRIMARY KEY, utc_seconds INTEGER UNIQUE, day TEXT, record TEXT
);
CREATE INDEX by_day ON decisions (day);
COMMIT;
"""


class DecisionLog:
    def __init__(self, path: Path, megabytes: float) -> None:
        require_number("the log's megabytes", megabytes, low=1)
        self._path, self._most_bytes = path, megabytes * 1e6
        with _errors_of(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            is_new = not path.exists() or path.stat().st_size == 0
            self._connection = sqlite3.connect(path, _WAIT_SECONDS, check_same_thread=False)
            try:
                if is_new:
                    self._connection.executescript(_SCHEMA)
                _require_log(self._connection, path)
                self._connection.execute("PRAGMA synchronous = NORMAL")
                self._connection.execute("PRAGMA cache_size = 16")  # pages; it only appends
                if self._pragma("page_count") * self._pragma("page_size") > self._most_bytes:
                    with self._connection:
                        self._make_room(0)
                    self._connection.execute("VACUUM")
            except BaseException:
                self.close()
                raise

    def add(self, now: "Moment", step_seconds: int, checked: "Checked", answer: Record) -> None:
        """A step that is decided again keeps its last decision."""
        last = {name: _or_none(kw) for name, kw in checked.last._asdict().items()}
        record: Record = {"time": now.time.isoformat(), "step_seconds": step_seconds, "last": last}
        text = json.dumps(
            record | {"soc_kwh": _or_none(checked.soc_kwh)} | answer, separators=(",", ":")
        )
        with _errors_of(self._path), self._connection:
            self._make_room(len(text))
            self._connection.execute(
                "INSERT OR REPLACE INTO decisions VALUES (NULL, ?, ?, ?)",
                (now.utc_seconds, str(now.time.date()), text),
            )

    def close(self) -> None:
        self._connection.close()

    def _make_room(self, n_bytes: int) -> None:
        """SQLite fills the pages of deleted rows before it makes the file any longer."""
        page_bytes = self._pragma("page_size")
        most_pages = (self._most_bytes - n_bytes) // page_bytes - 8  # its indices may need some
        while self._pragma("page_count") - self._pragma("freelist_count") > most_pages:
            oldest = "DELETE FROM decisions WHERE number = (SELECT min(number) FROM decisions)"
            if self._connection.execute(oldest).rowcount == 0:
                return

    def _pragma(self, name: str) -> int:
        return int(self._connection.execute(f"PRAGMA {name}").fetchone()[0])


def present_cap_kw(explanation: Record) -> float | None:
    """The strictest of the charges that meter its step."""
    charges = explanation.get("caps", {}).get("charges", [])
    return min((each["cap_kw"] for each in charges if each["is_metered_now"]), default=None)


def logged_days(path: Path) -> list[date]:
    """In the order in which they were last written to, so that a stray time is not the latest."""
    query = "SELECT day FROM decisions GROUP BY day ORDER BY max(number)"
    with _reading(path) as connection:
        days = [date.fromisoformat(day) for (day,) in connection.execute(query)]
    if not days:
        raise InputError(f"the decision log {path} is empty")
    return days


def read_log(path: Path, first: date, last: date) -> list[Record]:
    """The records of these local days and all between, in the order of their times."""
    query = "SELECT record FROM decisions WHERE day BETWEEN ? AND ? ORDER BY utc_seconds"
    with _reading(path) as connection:
        rows = connection.execute(query, (str(first), str(last))).fetchall()
    with _errors_of(path):  # the controller need not wait for this
        return [json.loads(text) for (text,) in rows]


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise InputError(f"there is no decision log {path}")
    # Not read-only, since a reader may have to undo the write that a kill cut short.
    with _errors_of(path), closing(sqlite3.connect(path, 10 * _WAIT_SECONDS)) as connection:
        _require_log(connection, path)
        yield connection


def _require_log(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is not a decision log")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
        raise InputError(
            f"the decision log {path} has format version {version}, "
            f"and this release of gridmimic reads version {FORMAT_VERSION}"
        )


@contextmanager
def _errors_of(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot use the decision log {path}: {error}") from None


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
