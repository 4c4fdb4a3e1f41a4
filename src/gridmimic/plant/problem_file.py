"""Files of problems: a JSON object a line, with `name`, `microgrid`, `safety` and `observation`."""

import contextlib
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.plant.parameters import Microgrid, Safety
from gridmimic.plant.parsing import (
    microgrid_from_dict,
    observation_from_dict,
    safety_from_dict,
)
from gridmimic.plant.signals import Observation
from gridmimic.plant.step import require_generator_count


@dataclass(frozen=True)
class Line:
    """Each part is parsed when asked for, since a trained controller needs only one."""

    place: str
    name: str | int
    values: dict[str, Any]

    def microgrid(self) -> Microgrid:
        return microgrid_from_dict(self._part("microgrid"))

    def safety(self) -> Safety:
        return safety_from_dict(self._part("safety"))

    def observation(self) -> Observation:
        return observation_from_dict(self._part("observation"))

    def fits(self, microgrid: Microgrid, safety: Safety) -> bool:
        """Whether the line gives no other microgrid or safe set than these."""
        own = self.microgrid() if "microgrid" in self.values else microgrid
        require_generator_count(
            self.observation().generator_kw, own.n_generators, "the line's microgrid has"
        )
        return own == microgrid and ("safety" not in self.values or self.safety() == safety)

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the line's place before the message of any bad input."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None

    def _part(self, key: str) -> Any:
        if key not in self.values:
            raise InputError(f"{key} is missing")
        return self.values[key]


def read_lines(file: str) -> list[Line]:
    """`-` is standard input. A line without a name is named after its number."""
    source = "standard input" if file == "-" else file
    try:
        data = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
        text = data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{source} is not UTF-8 or UTF-16 text") from None

    lines = []
    # Not `splitlines`, which would also split a name at a Unicode line separator.
    for number, row in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if not row.strip():
            continue
        place = f"{source}, line {number}"
        try:
            values = json.loads(row.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise InputError(f"{place}: expected one JSON object a line ({cause})") from None
        if not isinstance(values, dict):
            raise InputError(f"{place}: expected a JSON object, not {type(values).__name__}")
        name = values.get("name", f"line {number}")
        if not isinstance(name, str | int):
            raise InputError(f"{place}: name must be text, not {name!r}")
        lines.append(Line(place, name, values))
    if not lines:
        raise InputError(f"{source} holds no problem")
    return lines
