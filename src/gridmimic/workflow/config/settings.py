"""The whole configuration as frozen objects, checked before any work starts."""

import os
import re
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Literal, get_type_hints

from gridmimic.common.checks import require_number
from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section, take_fields
from gridmimic.control.inverter import Miss
from gridmimic.data.split import SplitSettings
from gridmimic.expert.expert import MAX_HORIZON, Expert, SolverSettings
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.learning.recipe import PolicySettings, TrainerSettings
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.terms import Terms
from gridmimic.workflow.config.composing import Config
from gridmimic.workflow.config.data import FileData, SyntheticData, read_data
from gridmimic.workflow.config.site import SiteSettings, read_site
from gridmimic.workflow.config.site_files import read_terms
from gridmimic.workflow.config.starts import resolve_start
from gridmimic.workflow.tracking.store import TrackingSettings

_MAX_SEED = 2**32 - 1
_STEPS_OF_A_DAY = 288  # at most; it stands in until the data is read


def _require_limit(key: str, value: int | None, least: int = 1) -> None:
    if value is not None:
        require_number(key, value, low=least)


@dataclass(frozen=True)
class DatasetSettings:
    n_train: int | None
    n_validation: int | None
    start_charges_kwh: tuple[float, ...] | None
    seed: int
    split: SplitSettings

    def __post_init__(self) -> None:
        _require_limit("dataset.n_train", self.n_train)
        _require_limit("dataset.n_validation", self.n_validation)
        require_number("dataset.seed", self.seed, high=_MAX_SEED)
        charges = self.start_charges_kwh
        if charges is not None and (
            not charges or min(charges) < 0 or len(set(charges)) < len(charges)
        ):
            raise InputError(
                f"dataset.start_charges_kwh must be distinct and at least 0, not {list(charges)}"
            )


@dataclass(frozen=True)
class EvaluationSettings:
    days: Literal["test", "validation"]
    n_scenarios: int | None
    references: tuple[Literal["rules", "teacher", "expert", "stochastic_expert", "bound"], ...]
    consecutive_runs: int | Literal["auto"] | None
    stress_scenarios: int | None
    start_charge_kwh: float | None = None
    deploy: Literal["best", "trained"] = "best"
    inverter_miss_mean_kw: float = 0.0
    inverter_miss_std_kw: float = 0.0

    def __post_init__(self) -> None:
        require_number("evaluation.inverter_miss_std_kw", self.inverter_miss_std_kw)
        _require_limit("evaluation.n_scenarios", self.n_scenarios)
        if self.consecutive_runs != "auto":
            _require_limit("evaluation.consecutive_runs", self.consecutive_runs, least=0)
        _require_limit("evaluation.stress_scenarios", self.stress_scenarios, least=0)

    @property
    def inverter_miss(self) -> Miss | None:
        miss = Miss(self.inverter_miss_mean_kw, self.inverter_miss_std_kw)
        return miss if any(miss) else None


@dataclass(frozen=True)
class RetrainSettings:
    policy: str | None = None
    model: str | None = None
    alias: str = "champion"
    trained_until: date | None = None

    def __post_init__(self) -> None:
        if self.model is not None and not re.fullmatch(r"[\w.-]+", self.model):
            raise InputError(
                f"retrain.model must be letters, digits, _ . and -, not {self.model!r}"
            )
        if not re.fullmatch(r"(?!(?i:latest|v\d+)$)[\w-]+", self.alias, re.ASCII):
            raise InputError(
                "retrain.alias must be letters, digits, _ and -, and neither `latest` nor like "
                f"`v2`, not {self.alias!r}"
            )


@dataclass(frozen=True)
class _Job:
    seed: int
    n_workers: int | None
    output_dir: Path
    cache_dir: Path

    def __post_init__(self) -> None:
        require_number("seed", self.seed, high=_MAX_SEED)
        if self.n_workers != -1:
            _require_limit("n_workers", self.n_workers)


@dataclass(frozen=True)
class Settings(_Job):
    """`config` holds the values that the rest was read from, for the record."""

    data: SyntheticData | FileData
    tariff: TariffSettings
    site: SiteSettings
    solver: SolverSettings
    forecast: ForecastSettings
    dataset: DatasetSettings
    policy: PolicySettings
    trainer: TrainerSettings
    evaluation: EvaluationSettings
    tracking: TrackingSettings
    config: Config = field(repr=False, compare=False)
    # For messages. `tariff` and `site` have all that counts.
    terms: Terms = field(default=Terms(TariffSettings()), repr=False, compare=False)
    retrain: RetrainSettings = field(default_factory=RetrainSettings)

    @property
    def trains(self) -> bool:
        """Or else it takes pretrained weights as they are."""
        is_tuned = self.policy.finetune and self.trainer.finetune_steps > 0
        return is_tuned or not self.policy.pretrained


@dataclass(frozen=True)
class _Horizon:
    horizon: int | None  # None: a day

    def __post_init__(self) -> None:
        if self.horizon is not None:
            require_number("expert.horizon", self.horizon, low=1, high=MAX_HORIZON)


def read_settings(config: Config) -> Settings:
    """Check a resolved configuration. The first fault raises `InputError` with its key."""
    rest = dict(config)

    def section(name: str) -> Config:
        values = rest.pop(name, None)
        if not isinstance(values, dict):
            raise InputError(f"{name} must be a section of keys, not {values!r}")
        return dict(values)

    terms = read_terms(section("tariff"))
    site = read_site(section("microgrid"), section("safety"), terms)
    expert = section("expert")
    given_horizon = read_section(_Horizon, take_fields(_Horizon, expert), "expert").horizon
    horizon = given_horizon or _STEPS_OF_A_DAY
    noise = {
        "load_error_kw": site.band.load_error_kw,
        "renewable_error_kw": site.band.renewable_error_kw,
    } | {key: value for key, value in section("forecast").items() if value is not None}
    for key, kind in get_type_hints(ForecastSettings).items():
        if key in noise and kind in (int, float):
            require_number(f"forecast.{key}", noise[key], low=-1 if key == "bias" else 0)
    for key in ("output_dir", "cache_dir"):
        if type(rest.get(key)) in (str, int):  # YAML reads a folder called 2024 as a number
            rest[key] = os.path.expanduser(str(rest[key]))  # noqa: PTH111
    policy, trainer = resolve_start(section("policy"), section("trainer"), site.hourly)
    settings = Settings(
        data=read_data(section("data")),
        tariff=terms.prices,
        terms=terms,
        site=site,
        solver=read_section(SolverSettings, expert, "expert"),
        forecast=read_section(ForecastSettings, noise | {"horizon": horizon}, "forecast"),
        dataset=read_section(DatasetSettings, section("dataset"), "dataset"),
        policy=read_section(PolicySettings, policy, "policy"),
        trainer=read_section(TrainerSettings, trainer, "trainer"),
        evaluation=read_section(EvaluationSettings, section("evaluation"), "evaluation"),
        tracking=read_section(TrackingSettings, section("tracking"), "tracking"),
        retrain=read_section(RetrainSettings, rest.pop("retrain", {}), "retrain"),
        config=config,
        **vars(read_section(_Job, rest)),
    )
    settings.policy.check_fits(site.hourly.n_generators, horizon)
    is_site = site.hourly.is_protected and settings.dataset.split.is_by_date
    if settings.policy.output == "levels" and not is_site:
        raise InputError(
            "policy=site needs microgrid.plant=protected and dataset.split.by_date=true, "
            "which experiment=site sets"
        )
    if (settings.retrain.policy or settings.retrain.model) and settings.policy.output != "levels":
        raise InputError("retrain needs a site's policy: add experiment=site")
    _check_evaluation(settings)
    # This refuses what the expert cannot solve. Any penalty will do for that.
    microgrid = replace(site.hourly, contract=None).with_unserved_penalty(1)
    Expert(microgrid, site.safety, given_horizon or 1, settings.solver)
    return settings


def with_horizon_for(settings: Settings, steps_per_day: int) -> Settings:
    """The settings once the data's step is known: a horizon of null becomes a day."""
    expert = settings.config["expert"]
    if expert["horizon"] is None:
        return read_settings(settings.config | {"expert": expert | {"horizon": steps_per_day}})
    if settings.forecast.horizon > 2 * steps_per_day:
        raise InputError(
            f"expert.horizon ({settings.forecast.horizon}) must not exceed two days, "
            f"which are {2 * steps_per_day} steps of this data"
        )
    return settings


def _check_evaluation(settings: Settings) -> None:
    """Refuse keys that this kind of evaluation would ignore."""
    evaluation, battery = settings.evaluation, settings.site.hourly.battery
    is_backtest = settings.dataset.split.is_by_date
    if (soc_kwh := evaluation.start_charge_kwh) is not None:
        require_number("evaluation.start_charge_kwh", soc_kwh, battery.min_kwh, battery.max_kwh)
        if not is_backtest:
            raise InputError("evaluation.start_charge_kwh needs dataset.split.by_date=true")
    if evaluation.inverter_miss and not (is_backtest and settings.site.hourly.is_protected):
        raise InputError(
            "evaluation.inverter_miss_mean_kw and inverter_miss_std_kw need "
            "microgrid.plant=protected and dataset.split.by_date=true"
        )
    if "stochastic_expert" in evaluation.references and not settings.site.hourly.is_protected:
        raise InputError("evaluation.references: stochastic_expert needs microgrid.plant=protected")
    if evaluation.stress_scenarios != 0 and (is_backtest or settings.forecast.kind != "noise"):
        raise InputError(
            "evaluation.stress_scenarios must be 0 here: the stress table widens the noise of "
            "forecast.kind=noise, on single days"
        )
