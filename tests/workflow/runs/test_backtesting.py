"""The backtest's folder, its cache, and its bills beside an independent plant's."""

import json
import re
import runpy
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from matplotlib.image import imread

from command_line import CHECKOUT, documented
from gridmimic.control.rules.site_rules import SiteRuleController, SiteRules
from gridmimic.evaluation.bill import PARTS
from gridmimic.evaluation.references import SIMPLE
from gridmimic.evaluation.tuning import SiteTuner
from gridmimic.plant.signals import Action
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs import references
from gridmimic.workflow.runs.candidate import Candidate
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.runs.findings import assess
from gridmimic.workflow.runs.report import write_findings

PAGES = ("evaluation.md", "pipeline.md")
FAMILIES = "bill_|saving_to_|path_"
HOURLY = ("data.n_days=50", "data.step_minutes=60", "dataset.split.test_from=2025-01-29")


def site_case(folder, *overrides):
    given = ["experiment=site", "evaluation.references=[]", f"cache_dir={folder}", "n_workers=1"]
    return load_case(read_settings(compose([*given, *overrides])))


def backtest(case, make, folder):
    findings = assess(case, Candidate("policy", make))
    write_findings(findings, folder)
    return findings


def report_in(folder):
    return (folder / "report.md").read_text()


def ruled(case, **settings):
    return lambda: SiteRuleController(case.microgrid, case.safety, SiteRules(**settings))


@pytest.fixture(scope="module")
def park(tmp_path_factory):
    """A made-up site with a peak charge, and a controller that runs its battery to no end."""
    folder = tmp_path_factory.mktemp("park")
    overrides = ("microgrid=commercial", *HOURLY, "forecast.kind=naive")
    case = site_case(folder / "cache", *overrides, "evaluation.references=[expert,bound]")
    make = ruled(case, cheap_share=0.3, charge_level=1)
    return case, make, folder, backtest(case, make, folder)


def test_the_folders_files_agree_with_each_other_and_with_the_contract(park):
    _, _, folder, result = park
    metrics, months = (
        json.loads((folder / "metrics.json").read_text()),
        pl.read_csv(folder / "bill.csv"),
    )
    assert metrics == result.metrics
    steps = pl.read_parquet(folder / "trajectories.parquet")
    for (name,), own in steps.group_by("controller"):
        time, kw = pl.col("time").dt, pl.col("grid_kw")
        is_dear = (time.weekday() <= 5) & time.hour().is_between(7, 20)
        price = pl.when(kw < 0).then(0.05).when(is_dear).then(0.22).otherwise(0.12)
        by_hand = own.group_by(time.month(), maintain_order=True).agg(
            bill=(kw * price).sum() + 12 * kw.max() + 0.01 * pl.col("battery_kw").abs().sum()
        )["bill"]
        assert months.filter(controller=name)["bill"].to_list() == pytest.approx(by_hand.to_list())
        assert metrics[name]["bill"] == pytest.approx(by_hand.sum())
        assert sum(metrics[name][f"bill_{part}"] for part in PARTS) == pytest.approx(by_hand.sum())
        assert f" {by_hand.sum():,.0f} |" in report_in(folder)
        saving = metrics["no_battery"]["bill"] - by_hand.sum()
        assert metrics[name]["saving"] == pytest.approx(saving, abs=1e-6)
    assert steps.filter(controller="no_battery")["battery_kw"].abs().max() < 1e-9
    assert (steps.filter(controller="self_consumption")["grid_setpoint_kw"] == 0).all()
    for name in ("week", "months"):
        assert imread(folder / "plots" / f"{name}.png").std() > 0.05


def test_no_one_pays_less_than_the_bound_and_planning_beats_self_consumption(park):
    *_, result = park
    *controllers, bound = result.metrics.values()
    assert list(result.metrics) == ["policy", *SIMPLE, "expert", "bound"]
    for name in ("bill", "settled_cost"):
        assert bound[name] < min(metrics[name] for metrics in controllers)
    assert bound["bill"] < bound["bill_at_first_charge"]
    months = result.files["bill.csv"].filter(controller="bound")
    assert months["bill"].sum() == pytest.approx(bound["bill"])
    assert result.metrics["self_consumption"]["bound_share"] < 0.1
    assert 0.2 < result.metrics["expert"]["bound_share"] < 1


def test_the_report_says_first_that_the_policy_loses_and_states_the_penalty(park):
    case, make, folder, result = park
    first = report_in(folder).splitlines()[0]
    assert first.startswith("**The policy does not beat the best simple reference on validation")
    assert f"against {result.metrics['rules']['validation_bill']:,.0f} for `rules`" in first
    assert f"Unserved load costs {case.microgrid.unserved_penalty:g} per kWh" in report_in(folder)
    light = assess(case, Candidate("policy", make), brief=True).metrics["policy"]
    assert light["bill"] == result.metrics["policy"]["validation_bill"]


def test_a_second_controller_meets_the_cached_references_and_may_win(park, tmp_path, monkeypatch):
    case, _, _, first = park
    references.tuned_settings.cache_clear()
    monkeypatch.delattr(references, "tune_simple")
    for name, reference in references.REFERENCES.items():
        monkeypatch.setitem(references.REFERENCES, name, reference._replace(run=None))

    # Rules that are tuned on the validation days alone.
    best = SiteTuner(case.microgrid, None, case.period("validation"), case.settings.forecast).best()
    second = backtest(case, ruled(case, **best._asdict()), tmp_path)
    assert report_in(tmp_path).startswith("## The bill")
    assert "The policy beats the best simple reference" in report_in(tmp_path)
    assert all(second.metrics[name]["bill"] == first.metrics[name]["bill"] for name in SIMPLE)


def test_one_entry_adds_a_reference_to_a_backtest(park, tmp_path, monkeypatch):
    case, make, _, _ = park
    twin = references.Reference(lambda problem, _: problem.run(make))
    monkeypatch.setitem(references.REFERENCES, "twin", twin)
    evaluation = replace(case.settings.evaluation, references=("twin",))
    case = replace(case, settings=replace(case.settings, evaluation=evaluation))
    assert backtest(case, make, tmp_path).metrics["policy"]["saving_to_twin"] == 0
    assert "| twin " in report_in(tmp_path)


def test_the_test_period_reaches_no_tuned_setting(park, tmp_path):
    _, make, _, result = park
    shorter = ("dataset.split.test_until=2025-01-31", "forecast.kind=naive")
    other = backtest(site_case(tmp_path, "microgrid=commercial", *HOURLY, *shorter), make, tmp_path)
    assert other.tuned_rules == result.tuned_rules != {}
    assert "A peak is one draw a month, and an interval needs two." in report_in(tmp_path)


@pytest.mark.slow
def test_the_papers_plant_is_billed_too_on_two_workers_and_noise_is_declared_first(tmp_path):
    noisy = (
        "policy=farsighted",
        "microgrid.plant=paper",
        "forecast.kind=noise",
        "expert.horizon=6",
    )
    both = ("evaluation.references=[expert,bound]", "n_workers=2")
    case = site_case(tmp_path, *noisy, *both, "data.n_days=8", "data.step_minutes=60")
    result = backtest(case, ruled(case), tmp_path)
    *controllers, bound = result.metrics.values()
    assert [metrics["violations"] for metrics in controllers] == [0] * 5
    assert bound["bill"] < min(metrics["bill"] for metrics in controllers)
    report = report_in(tmp_path)
    assert 0 < report.index("Forecasts are simulated") < report.index("| policy")


def test_the_manual_names_every_metric_rule_and_file(park):
    _, _, folder, result = park
    manual = "".join((CHECKOUT / "docs" / page).read_text() for page in PAGES)
    keys = {key for metrics in result.metrics.values() for key in metrics}
    names = {re.sub(r"_(low|high)$", "", key) for key in keys if not re.match(FAMILIES, key)}
    files = {path.relative_to(folder).as_posix() for path in folder.glob("**/*.*")}
    names |= {name for name in files if not name.startswith("cache/")} | set(SiteRules._fields)
    assert [name for name in (*names, *PARTS) if f"`{name}`" not in manual] == []
    (command,) = documented("evaluation.md#The backtest", "gridmimic run")
    assert load_case(read_settings(compose(command[2:]))).microgrid == park[0].microgrid


class Erratic:
    """Any action at all, also ones that break the generators' timers."""

    def __init__(self, microgrid):
        self._microgrid, self._random = microgrid, np.random.default_rng(0)

    def act(self, observation):
        draw, sets = self._random.uniform, self._microgrid.generators
        powers_kw = np.array([draw(g.min_kw, g.max_kw) * (draw() < 0.4) for g in sets])
        limit_kw = draw(0, 2) * observation.renewable_kw[0]
        return Action(powers_kw, draw(-1, 1) * self._microgrid.grid.max_power_kw, 0.0, limit_kw)


@pytest.mark.parametrize(
    ("site", "reference", "published", "rules_at_most"),
    [
        ("solarhome", "self_consumption", 0.5633 * 30, 0.5121 * 30),
        ("trondheim", "no_battery", 25_052, 23_745),
        ("ouessant", None, None, 240_795),
    ],
)
def test_real_sites_get_the_referees_bills_and_the_published_ones(
    real_data, tmp_path, site, reference, published, rules_at_most
):
    folder = real_data.parent / "sites" / site
    given = json.loads((folder / "case.json").read_text())
    case = site_case(
        tmp_path,
        *(f"microgrid={folder}/site.yaml", "data=file", f"data.path={folder}/profile.csv"),
        *(f"dataset.split.{key}={given[key]}" for key in ("test_from", "test_until")),
        f"forecast.present={given['present']}",
        f"evaluation.references=[{'bound' if site == 'solarhome' else ''}]",
        f"evaluation.start_charge_kwh={given['soc_kwh']}",
    )
    result = backtest(case, lambda: Erratic(case.microgrid), tmp_path)
    if reference:
        assert result.metrics[reference]["bill"] == pytest.approx(published, rel=1e-4)
    if "bound" in result.metrics:
        assert result.metrics["bound"]["bill_at_first_charge"] / 30 == pytest.approx(
            0.3537, abs=1e-4
        )
    assert result.metrics["rules"]["bill"] <= 1.01 * rules_at_most

    referee = runpy.run_path(str(folder.parent / "referee.py"))
    for name in ("policy", "rules"):
        steps = result.evaluations[name].trajectories.with_columns(grid_kw="grid_setpoint_kw")
        actions = steps.iter_rows(named=True)
        theirs = referee["bill"](referee["Site"](folder), lambda _, rows=actions: next(rows))
        expected = {
            "bill": theirs["cost"],
            "bill_energy": theirs["parts"]["grid"],
            "bill_fuel": theirs["parts"]["generators"],
            "violations": theirs["broken_steps"],
            "last_charge_kwh": theirs["soc_kwh"],
            **{f"bill_{part}": theirs["parts"][part] for part in ("peak", "wear", "unserved")},
            **{key: theirs[key] for key in ("spilled_kwh", "unserved_kwh")},
        }
        ours = {key: result.metrics[name][key] for key in expected}
        assert ours == pytest.approx(expected, rel=1e-9, abs=1e-6)
