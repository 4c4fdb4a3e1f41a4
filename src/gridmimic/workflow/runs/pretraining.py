"""Pretraining on a folder of sites, as one MLflow run."""

import contextlib
import io
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.common.parallel import map_scenarios
from gridmimic.common.progress import stage
from gridmimic.common.sections import read_section
from gridmimic.control.loop import Simulation
from gridmimic.control.pretrained.weights import Pretrained, save_pretrained
from gridmimic.learning.pretraining.series import SiteSeries
from gridmimic.learning.recipe import PretrainingSettings
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.site_folders import find_sites, overrides_of
from gridmimic.workflow.config.targets import load_parts
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.sequence import log_history
from gridmimic.workflow.tracking.passwords import set_password_aside
from gridmimic.workflow.tracking.store import open_store, require_reachable

_STEPS_MINUTES = (15, 30, 60)
_LEAST_DAYS = 14
_UNPUBLISHED = ("tariff.published_hours=0", "++tariff.published_at_hour=null")


def pretrain_on(
    folder: Path, out: Path, left_out: Sequence[str], overrides: Sequence[str]
) -> Pretrained:
    """`left_out` has patterns, such as `de_*`, for the names of sites' folders."""
    config = compose(overrides, "pretrain")
    own = read_section(PretrainingSettings, config["pretraining"], "pretraining")
    settings = read_settings({key: value for key, value in config.items() if key != "pretraining"})
    if settings.policy.pretrained or not settings.policy.is_universal:
        raise InputError("pretraining needs policy.pretrained=null and the stochastic teacher")
    for key in settings.policy.targets():
        raise InputError(f"pretrained weights hold no code, so pretraining takes no {key}")
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"--out must name a file in a folder that exists, not {out}")
    sites = find_sites(folder, left_out)
    require_reachable(settings.tracking)
    parts = load_parts(settings)
    with stage(f"forecasts for {len(sites)} sites"):
        series = [
            each
            for own in map_scenarios(_series_of, list(sites.items()), settings.n_workers)
            for each in own
        ]

    from gridmimic.learning.pretraining.training import pretrain  # torch takes seconds to import

    name, names = settings.tracking.run_name or "pretraining", [Path(site).name for site in sites]
    with open_store(settings.tracking).start_run(name, None, {}) as run, stage("pretraining"):
        tracking = config["tracking"] | {"uri": set_password_aside(settings.tracking.uri)}
        run.log_params(config | {"tracking": tracking, "n_sites": len(sites)})
        network = pretrain(
            series,
            policy=settings.policy,
            trainer=settings.trainer,
            settings=own,
            seed=settings.seed,
            parts=parts,
            n_workers=settings.n_workers,
            on_epoch=lambda _, figures: log_history(run, [figures]),
            checkpoints_root=settings.cache_dir / "checkpoints",
        )
        save_pretrained(Pretrained(network, names), out)
        run.log_files(out)
    return Pretrained(network, names)


def _series_of(named: tuple[str, Path]) -> list[SiteSeries]:
    """Before its test period: at its own step, at longer ones, and with unpublished prices."""
    name, site = named

    def series(*changes: str) -> SiteSeries:
        config = compose([*overrides_of(site), "forecast.present=false", *changes])
        split = config["dataset"]["split"]
        split["test_from"] = split["test_from"] or str(date.max)  # no day tests
        with contextlib.redirect_stderr(io.StringIO()):  # the importer's account of each file
            case = load_case(read_settings(config))
        if (n_days := len(case.split.known)) < _LEAST_DAYS:
            raise InputError(f"it has {n_days} whole days before its test, and needs {_LEAST_DAYS}")
        period = case.period("known")
        return SiteSeries.of(
            Path(name).name, Simulation(case.microgrid, period, case.settings.forecast)
        )

    try:
        own = series()
        minutes = round(60 * own.step_hours)
        longer = (each for each in _STEPS_MINUTES if each > minutes and each % minutes == 0)
        others = [series(f"data.step={each}min") for each in longer]
        return [own, *others, *([series(*_UNPUBLISHED)] if own.is_market else [])]
    except InputError as error:
        raise InputError(f"{site}: {error}") from None
