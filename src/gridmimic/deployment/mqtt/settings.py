"""The YAML file that says where the broker is, and which topics are the site's sensors."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import yaml

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section
from gridmimic.data.importing.units import stated_unit
from gridmimic.tariffs.clock import zone_of

PASSWORD_VARIABLE = "GRIDMIMIC_MQTT_PASSWORD"

_LISTS = ("load", "renewable", "grid", "battery", "generators", "prices", "known_ahead")
_MOST_FILE_BYTES = 100_000


def _require_topic(name: str, topic: str) -> None:
    if not (topic.isprintable() and 0 < len(topic) <= 1000) or re.search("[+#]", topic):
        raise InputError(f"{name} must be one MQTT topic, without + or #, not {topic!r}")


def kw_per_unit(unit: str) -> float:
    if (found := stated_unit(unit, is_price=False)) is None or found.kind != "power":
        raise InputError(f"unit must be W, kW or MW, with a - to flip the sign, not {unit!r}")
    return found.factor


@dataclass(frozen=True)
class Broker:
    host: str
    port: int | None = None  # 1883, or 8883 with TLS
    username: str | None = None
    tls: bool = False
    ca_file: Path | None = None  # in the place of the system's certificates
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(
            r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-fA-F.]*(:[\da-fA-F.]*){2,}", self.host
        ):
            raise InputError("host must be a bare name or address, without a port or a password")
        require_number("port", 1 if self.port is None else self.port, 1, 65_535)
        for name in ("ca_file", "cert_file", "key_file"):
            if getattr(self, name) and not self.tls:
                raise InputError(f"{name} needs broker.tls: true")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs broker.cert_file")


@dataclass(frozen=True)
class Source:
    """`key` leads into a JSON payload, as in `ENERGY.Power` or `phases.0`."""

    topic: str
    unit: str
    key: str | None = None
    stale_seconds: float | None = None

    def __post_init__(self) -> None:
        _require_topic("topic", self.topic)
        if self.stale_seconds is not None:
            require_number("stale_seconds", self.stale_seconds, low=1)


@dataclass(frozen=True)
class Power(Source):
    def __post_init__(self) -> None:
        super().__post_init__()
        kw_per_unit(self.unit)


@dataclass(frozen=True)
class Charge(Source):
    """A percentage or a fraction is of `max_kwh`."""

    unit: Literal["%", "fraction", "kWh", "Wh"]

    def kwh_per_unit(self, max_kwh: float) -> float:
        return {"%": max_kwh / 100, "fraction": max_kwh, "kWh": 1.0, "Wh": 1e-3}[self.unit]


@dataclass(frozen=True)
class Prices(Source):
    """Unless they are `billed`, they are the market's, to which the tariff adds fees and taxes."""

    billed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if stated_unit(self.unit, is_price=True) is None:
            raise InputError(f"unit must be like EUR/kWh, ct/kWh or EUR/MWh, not {self.unit!r}")

    @property
    def per_kwh(self) -> float:
        unit = stated_unit(self.unit, is_price=True)
        return unit.factor if unit else 1.0


@dataclass(frozen=True)
class KnownAhead(Source):
    """An input of the forecasts, in the unit of the profile's `column`."""

    unit: str = ""
    column: str = ""


@dataclass(frozen=True)
class Sensors:
    """Several sensors of one power are added up. Import and charging are positive."""

    charge: Charge
    load: tuple[Power, ...] = ()
    renewable: tuple[Power, ...] = ()
    grid: tuple[Power, ...] = ()
    battery: tuple[Power, ...] = ()
    generators: tuple[Power, ...] = ()
    prices: tuple[Prices, ...] = ()
    known_ahead: tuple[KnownAhead, ...] = ()

    def __post_init__(self) -> None:
        if not (self.load or (self.grid and self.battery)):
            raise InputError("load is missing; without it, give both sensors.grid and battery")
        if len({each.billed for each in self.prices}) > 1:
            raise InputError("prices must all be billed, or none")


@dataclass(frozen=True)
class Command:
    """The inverter's set-point, for the power of the `grid` or of the `battery`."""

    topic: str
    kind: Literal["grid", "battery"]
    unit: str

    def __post_init__(self) -> None:
        _require_topic("topic", self.topic)
        kw_per_unit(self.unit)


@dataclass(frozen=True)
class MqttSettings:
    broker: Broker
    sensors: Sensors
    command: Command
    name: str = "gridmimic"
    loop_seconds: float = 5.0
    discovery_prefix: str | None = "homeassistant"
    timezone: str | None = None
    clock_topic: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", self.name):
            raise InputError(f"name must be up to 40 letters, digits, _ and -, not {self.name!r}")
        require_number("loop_seconds", self.loop_seconds, 0.2, 60)
        for name in ("discovery_prefix", "clock_topic"):
            if (topic := getattr(self, name)) is not None:
                _require_topic(name, topic)
        sources = [each for name in _LISTS for each in getattr(self.sensors, name)]
        if self.command.topic in {each.topic for each in (self.sensors.charge, *sources)}:
            raise InputError(f"command.topic {self.command.topic!r} is a sensor's too")
        if self.timezone is not None:
            try:
                zone_of(self.timezone)
            except InputError as error:
                raise InputError(str(error).removeprefix("tariff.")) from None


def read_mqtt_settings(path: Path) -> MqttSettings:
    """Certificates are found from the file's own folder. No message quotes a line of it."""
    try:
        values = _read_yaml(path)
        if isinstance(broker := values.get("broker"), dict):
            if "password" in broker:
                raise InputError(f"broker.password belongs in the variable {PASSWORD_VARIABLE}")
            for key in ("ca_file", "cert_file", "key_file"):
                if isinstance(broker.get(key), str):
                    broker[key] = path.parent / Path(broker[key]).expanduser()
        elif broker is not None:
            raise InputError("broker must be a mapping with a host")
        if isinstance(sensors := values.get("sensors"), dict):
            sensors |= {k: [sensors[k]] for k in _LISTS if isinstance(sensors.get(k), dict)}
        return read_section(MqttSettings, values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_yaml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError("there is no such file")
    if path.stat().st_size > _MOST_FILE_BYTES:
        raise InputError(f"it is longer than {_MOST_FILE_BYTES:,} bytes")
    try:
        values = yaml.safe_load(path.read_bytes())
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"it is not YAML{f', from line {mark.line + 1}' if mark else ''}"
        ) from None
    if not isinstance(values, dict):
        raise InputError("it must have the sections broker, sensors and command")
    return values
