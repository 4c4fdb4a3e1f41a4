"""`site.json`, beside a policy: its forecaster and tariff, as plain numbers.

Version 2 adds the site's time zone, its last day of training, what its inputs were like until
then, and the blends with inputs that are known ahead.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridmimic.common.arrays import Floats
from gridmimic.common.checks import require_choice, require_number, require_positive
from gridmimic.common.errors import InputError
from gridmimic.common.files import write_text
from gridmimic.common.sections import read_section
from gridmimic.deployment.training_inputs import (
    TrainingInputs,
    find_zone,
    guess_zone,
    training_inputs,
)
from gridmimic.forecasting.forecasts import KINDS
from gridmimic.forecasting.known_ahead import TERMS_PER_SIGNAL, Blend
from gridmimic.forecasting.linear import LinearModel, naive_model
from gridmimic.forecasting.memory import N_FEATURES
from gridmimic.forecasting.prices import PriceModel
from gridmimic.tariffs.clock import zone_of
from gridmimic.tariffs.prices import TariffSettings

if TYPE_CHECKING:
    from gridmimic.control.policy import Policy
    from gridmimic.forecasting.outlook import Outlook

FORMAT_VERSION = 2
FILE_NAME = "site.json"
SERIES = ("load_kw", "renewable_kw")


@dataclass(frozen=True)
class SiteFacts:
    """Steps start `phase_seconds` after a whole multiple of the step on the local clock.

    `largest_kw` is the most load or renewable power before the test. A policy that was stored
    without this file has no `tariff`, `utc_offset_minutes` or `timezone`.
    """

    kind: str
    present: bool
    horizon: int
    phase_seconds: int = 0
    largest_kw: float = 0.0
    utc_offset_minutes: int | None = None
    tariff: TariffSettings | None = None
    timezone: str | None = None
    is_timezone_known: bool = False  # or else it is one of several that fit the data
    inputs: TrainingInputs | None = None
    last_day: date | None = None
    known_ahead: tuple[str, ...] = ()  # the extra columns that its forecasts read

    def __post_init__(self) -> None:
        if self.timezone is not None:
            zone_of(self.timezone)
        require_number("utc_offset_minutes", self.utc_offset_minutes or 0, -1439, 1439)
        require_choice("kind", self.kind, KINDS)
        require_number("horizon", self.horizon, low=1, high=10_000)


@dataclass(frozen=True, eq=False)
class StoredSite:
    facts: SiteFacts
    models: list[LinearModel]  # of load and of renewable power; naive, unless they were fitted
    prices: PriceModel
    blends: Sequence[Blend | None] = (None, None)

    @property
    def input_columns(self) -> list[str]:
        """All that the blends read, supplied forecasts too."""
        return list(dict.fromkeys(name for each in self.blends if each for name in each.columns))


def save_outlook(
    outlook: "Outlook", folder: Path, zone: str | None = None, last_day: date | None = None
) -> None:
    """Add to a policy's folder all else that the live controller needs. The user named `zone`."""
    profile, settings = outlook.profile, outlook.settings
    rows = profile.rows_of(outlook.split.known)
    named = list(filter(None, [zone, outlook.tariff.settings.timezone]))
    zone, is_known = find_zone(profile.utc_seconds[rows], profile.utc_offset_minutes[rows], named)
    facts = SiteFacts(
        kind=settings.kind,
        present=settings.present,
        horizon=settings.horizon,
        phase_seconds=int(profile.local_seconds[0] % profile.step_seconds),
        largest_kw=float(max(profile.load_kw[rows].max(), profile.renewable_kw[rows].max())),
        utc_offset_minutes=int(profile.utc_offset_minutes[rows[-1]]),
        tariff=_stored(outlook.tariff.settings),
        timezone=zone,
        is_timezone_known=is_known,
        inputs=training_inputs(outlook),
        last_day=last_day or outlook.split.known[-1],
        known_ahead=tuple(name for name in outlook.known_ahead if name in profile.inputs),
    )
    models: dict[str, Any] = {"prices": outlook.price_model}
    models |= dict(zip(SERIES, outlook.learned_models, strict=False))
    values: dict[str, Any] = {"format_version": FORMAT_VERSION, "facts": asdict(facts)}
    del values["facts"]["tariff"]["timezone"], values["facts"]["tariff"]["currency"]
    for name, model in models.items():
        values[name] = {key: array.tolist() for key, array in vars(model).items()}
    for name, blend in zip(SERIES, outlook.blends, strict=True):
        if blend:
            values[name]["blend"] = {key: np.asarray(x).tolist() for key, x in vars(blend).items()}
    write_text(folder / FILE_NAME, json.dumps(values, default=str, allow_nan=False) + "\n")


def load_outlook(folder: Path, fresh: "Outlook") -> "Outlook":
    """`fresh`, but with a policy's stored models on its test days, wherever they fit it."""
    stored = _load(folder, fresh.profile.steps_per_day)
    if stored is None:
        return fresh
    facts, settings = stored.facts, fresh.settings
    is_blended = any(stored.blends)
    has_models = (facts.kind == "learned" or is_blended) and facts.horizon == settings.horizon
    models, blends = (stored.models, stored.blends) if has_models else ([], (None, None))
    if facts.kind == "supplied" and not (is_blended or settings.inputs):
        settings = replace(settings, blend=False)
    prices = stored.prices if facts.tariff == _stored(fresh.tariff.settings) else None
    return type(fresh)(fresh.profile, fresh.tariff, fresh.split, settings, models, prices, blends)


def load_site(folder: Path, policy: "Policy") -> StoredSite:
    """A policy without the file gets naive forecasts, and the last published price holds."""
    n_slots = round(24 / policy.microgrid.step_hours)
    return _load(folder, n_slots) or StoredSite(
        SiteFacts("noise", False, policy.horizon),
        2 * [naive_model(policy.horizon, n_slots)],
        PriceModel(np.zeros((2, n_slots)), np.tile([1.0, 0.0], (2, policy.layout.n_prices, 1))),
    )


def _stored(tariff: TariffSettings) -> TariffSettings:
    """The policy has the tariff's clock, and needs no currency."""
    return replace(tariff, timezone=None, currency=None)


def _load(folder: Path, n_slots: int) -> StoredSite | None:
    """Read the file in a policy's folder, or in its run's."""
    paths = [path for path in (folder / "policy" / FILE_NAME, folder / FILE_NAME) if path.is_file()]
    if not paths:
        return None
    try:
        return _read(json.loads(paths[0].read_bytes()), n_slots)
    except KeyError as error:
        raise InputError(f"cannot load {paths[0]}: {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"cannot load {paths[0]}: {error}") from None


def _read(values: dict[str, Any], n_slots: int) -> StoredSite:
    if values["format_version"] not in (1, FORMAT_VERSION):
        raise InputError(
            f"it has format version {values['format_version']!r}, "
            f"and this release of gridmimic reads versions 1 to {FORMAT_VERSION}"
        )
    facts = read_section(SiteFacts, values["facts"], "facts")
    if facts.timezone is None and facts.utc_offset_minutes is not None:
        facts = replace(facts, timezone=guess_zone(facts.utc_offset_minutes))

    def array(name: str, key: str, *shape: int) -> Floats:
        return _array(values[name], name, key, *shape)

    models = [
        LinearModel(
            array(name, "weights", facts.horizon, N_FEATURES), array(name, "prior_kw", n_slots)
        )
        if facts.kind == "learned" or name in values
        else naive_model(facts.horizon, n_slots)
        for name in SERIES
    ]
    n_prices = max(len(values["prices"]["shares"][0]), facts.horizon)
    prices = PriceModel(
        array("prices", "usual", 2, n_slots), array("prices", "shares", 2, n_prices, 2)
    )
    blends = [_blend(name, values, facts.horizon, n_slots) for name in SERIES]
    return StoredSite(facts, models, prices, blends)


def _blend(name: str, values: dict[str, Any], horizon: int, n_slots: int) -> Blend | None:
    if (own := values.get(name, {}).get("blend")) is None:
        return None
    columns, where = list(map(str, own["columns"])), f"{name}.blend"
    require_positive(f"{where}.mean_kw", own["mean_kw"])
    return Blend(
        columns,
        _array(own, where, "floors", len(columns)),
        _array(own, where, "priors", len(columns), n_slots),
        own["mean_kw"],
        _array(own, where, "weights", horizon, TERMS_PER_SIGNAL * len(columns)),
    )


def _array(section: dict[str, Any], name: str, key: str, *shape: int) -> Floats:
    numbers = np.array(section[key], dtype=np.float64)
    if numbers.shape != shape or not np.isfinite(numbers).all():  # kernels do not check
        raise InputError(f"{name}.{key} must hold {' by '.join(map(str, shape))} numbers")
    return numbers
