"""What a controller is told about the future, at each step of a scenario."""

import hashlib
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gridmimic.common.errors import InputError
from gridmimic.data.scenarios import SUPPLIED_FORECASTS, Forecasts, Scenario

KINDS = ("noise", "naive", "learned", "supplied")


@dataclass(frozen=True)
class ForecastSettings:
    """With `present`, a step's own load and renewable power are measured before it is decided.

    `noise` adds `error_kw * (bias + spread * u)` to the truth, with `u` uniform on [-1, 1].
    The four fields from `bias` on are for its stress tests. Errors stay inside their bands while
    `abs(bias) + spread <= 1`. A positive bias is pessimistic: more load, less renewable power.
    `hold_hours` keeps one `u` for that long, rather than drawing anew at each step.
    `price_error_per_kwh` is uniform noise on every price but the present one.
    """

    horizon: int
    load_error_kw: float = 0.0
    renewable_error_kw: float = 0.0
    seed: int = 0
    bias: float = 0.0
    spread: float = 1.0
    hold_hours: float = 0.0
    price_error_per_kwh: float = 0.0
    kind: str = "noise"
    present: bool = False
    inputs: tuple[str, ...] = ()  # names or patterns of the data's extra columns
    blend: bool = True  # supplied forecasts with the measurements

    def __post_init__(self) -> None:
        if self.horizon < 1:
            raise InputError(f"the horizon must be at least 1 step, not {self.horizon}")
        if self.kind not in KINDS:
            raise InputError(f"forecast.kind must be one of {', '.join(KINDS)}, not {self.kind!r}")
        if self.inputs and not self.is_fitted:
            raise InputError("forecast.inputs needs forecast.kind=learned, or supplied and blended")
        for name in self.inputs:
            if name in ("load_kw", "pv_kw", "wind_kw"):
                raise InputError(f"forecast.inputs: {name} is measured, and would leak the future")
            if name in SUPPLIED_FORECASTS:
                raise InputError(f"forecast.inputs: to use {name}, set forecast.kind=supplied")
        for name, value in vars(self).items():
            if name in ("kind", "inputs"):
                continue
            if not math.isfinite(value):
                raise InputError(f"the forecast's {name} must be finite, not {value}")
            if value < 0 and name != "bias":
                raise InputError(f"the forecast's {name} must be at least 0, not {value}")

    @property
    def is_fitted(self) -> bool:
        return self.kind == "learned" or (self.kind == "supplied" and self.blend)

    def to_dict(self) -> dict[str, Any]:
        """Without `kind` and `present` at their defaults, which so change no stored digest."""
        values = asdict(self)
        del values["inputs"], values["blend"]  # what they change is in each scenario's forecasts
        if self.kind == "noise" and not self.present:
            del values["kind"], values["present"]
        return values


def make_forecasts(scenario: Scenario, settings: ForecastSettings) -> Forecasts:
    """All of a scenario's forecasts. But for noise, `Outlook.attach` has put them in it."""
    made, horizon = scenario.forecasts, settings.horizon
    if settings.kind == "noise":
        return _noisy(scenario, settings)
    if made is None or made.load_kw.shape[1] < horizon:
        raise InputError(
            f"scenario {scenario.name} carries no {settings.kind} forecasts of {horizon} steps"
        )
    return Forecasts(
        made.load_kw[:, :horizon], made.renewable_kw[:, :horizon], made.buy_price, made.sell_price
    )


def _noisy(scenario: Scenario, settings: ForecastSettings) -> Forecasts:
    """The truth plus seeded errors. A longer horizon extends them without changing them."""
    n_rows = scenario.n_steps + 1
    n_prices = max(settings.horizon, scenario.published_steps)
    n_ahead = len(scenario.load_kw) - scenario.n_steps
    if n_prices > n_ahead:
        raise InputError(
            f"a horizon of {n_prices} steps is too long: scenario {scenario.name} has data for "
            f"{n_ahead} steps ({n_ahead * scenario.step_hours:g} hours) past its end"
        )
    name_key = int.from_bytes(hashlib.sha256(scenario.name.encode()).digest()[:8])

    def ahead(truth: np.ndarray, width: int) -> np.ndarray:
        return sliding_window_view(truth, width)[:n_rows]

    def draws(stream: int, width: int) -> np.ndarray:
        random = np.random.default_rng([settings.seed, stream, name_key])
        if settings.hold_hours == 0:
            return random.uniform(-1, 1, (width, n_rows)).T
        n_held = max(round(settings.hold_hours / scenario.step_hours), 1)
        spell = np.arange(n_rows + width) // n_held
        return ahead(random.uniform(-1, 1, spell[-1] + 1)[spell], width)

    def power_kw(truth: np.ndarray, stream: int, error_kw: float) -> np.ndarray:
        errors = error_kw * (settings.bias + settings.spread * draws(stream, settings.horizon))
        if settings.present:
            errors[:, 0] = 0
        return np.maximum(ahead(truth, settings.horizon) + errors, 0)

    buy_price, sell_price = (
        ahead(scenario.buy_price, n_prices),
        ahead(scenario.sell_price, n_prices),
    )
    if scenario.forecasts is not None:  # not all of those prices are published
        buy_price, sell_price = scenario.forecasts.buy_price, scenario.forecasts.sell_price
    if settings.price_error_per_kwh > 0:
        price_errors = settings.price_error_per_kwh * draws(2, buy_price.shape[1])
        price_errors[:, 0] = 0
        buy_price, sell_price = buy_price + price_errors, sell_price + price_errors
    return Forecasts(
        load_kw=power_kw(scenario.load_kw, 0, settings.load_error_kw),
        renewable_kw=power_kw(scenario.renewable_kw, 1, -settings.renewable_error_kw),
        buy_price=buy_price,
        sell_price=sell_price,
    )
