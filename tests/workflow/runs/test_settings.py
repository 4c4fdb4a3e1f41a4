import re

import pytest
import yaml

from command_line import CHECKOUT
from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten
from gridmimic.data.importing.output import write_profile
from gridmimic.data.synthetic import synthetic_profile
from gridmimic.forecasting.forecasts import make_forecasts
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.overrides import as_override_list, label_of
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.site_files import register_files
from gridmimic.workflow.runs.case import load_case
from gridmimic.workflow.sweeps.grid import grid_jobs
from support import BAND, RANGE, default_microgrid, paper_microgrid

HOME = {
    "battery": {
        "min_kwh": 2,
        "max_kwh": 20,
        "max_power_kw": 10,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
        "self_discharge_kw": 0.01,
        "wear_cost": 0.01,
    },
    "grid": {"max_power_kw": 30},
}


def case_of(*overrides):
    return load_case(read_settings(compose(overrides)))


def test_the_defaults_are_the_studys_nominal_case():
    case = case_of()
    assert (case.microgrid, case.safety) == (default_microgrid(), BAND)
    assert case.start_charges_kwh == (100, 500, 700, 900)
    assert all(condition.holds for condition in case.conditions())


def test_the_papers_experiment_has_its_microgrid_projection_and_scenarios():
    case = case_of("experiment=paper", "microgrid.n_generators=5")
    settings = case.settings
    for ours, printed in zip(case.microgrid.generators, paper_microgrid(5).generators, strict=True):
        assert vars(ours) == pytest.approx(vars(printed))
    assert (case.microgrid.battery, case.safety) == (paper_microgrid().battery, RANGE)
    assert (settings.site.projection, settings.policy.name) == ("nearest", "paper")
    train = case.scenarios("train", settings.dataset.n_train)
    validation = case.scenarios("validation", settings.dataset.n_validation)
    assert len(train) + len(validation) == 1008
    assert len(case.scenarios("test", settings.evaluation.n_scenarios)) == 452


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("microgrid.battery.min_kwh=2000", "microgrid.battery.min_kwh (2000) is not below"),
        ("microgrid.battery.charge_efficiency=90", "battery.charge_efficiency must be from 0 to 1"),
        ("microgrid.generators.1.min_kw=9000", "microgrid.generators.1.min_kw (9000) is above"),
        ("microgrid.n_generators=6", "microgrid.n_generators must be from 0 to 5"),
        ("microgrid.step_hours=1", "microgrid.step_hours is 1 (60 minutes)"),
        ("microgrid=absent.yaml", "cannot read the microgrid file absent.yaml"),
        ("policy=paper policy.t_w=13", "policy.t_w (13) must not exceed the horizon (12)"),
        ("policy=papr", "no such config option: policy/papr"),
        ("trainer.learning_rat=1", "did you mean trainer.learning_rate?"),
        ("+trainer.epochs=3", "unknown key trainer.epochs"),
        ("~expert.horizon", "expert.horizon is missing"),
        ("expert.horizon=0", "expert.horizon must be from 1"),
        ("expert.horizon=49 data.step_minutes=60", "expert.horizon (49) must not exceed two days"),
        ("expert.solver=cplex", "expert.solver must be"),
        ("expert.gap=-1", "expert.gap must be"),
        ("safety.alpha=1", "safety.alpha must lie strictly between 0 and 1"),
        ("safety.projection=closest", "safety.projection must be 'grid_first' or 'nearest'"),
        ("forecast.load_error_kw=-1", "forecast.load_error_kw must be at least 0"),
        ("forecast.seed=0.5", "forecast.seed must be"),
        ("seed=true", "seed must be"),
        ("n_workers=0", "n_workers must be at least 1"),
        ("dataset.start_charges_kwh=[5,5]", "dataset.start_charges_kwh must be distinct"),
        ("dataset.split.last_train_day=31", "dataset.split.last_train_day must be from 1 to 30"),
        ("evaluation.references=[oracle]", "evaluation.references.0 must be"),
        ("data.step_minutes=7", "data.step_minutes must be 5, 10"),
        ("data.path=a.csv", "data.path needs data=file"),
        ("data=file", "data.path"),
        ("data=file data.path=absent.csv", "data.path: there is no file or folder absent.csv"),
        ("data=file data.path=. data.step=7min", "data.step=7min must be"),
        ("tariff.peak.price_per_kw=9", "tariff.peak needs microgrid.plant=protected"),
        ("microgrid=commercial tariff.peak.n_days=0", "tariff.peak.n_days must be from 1 to 31"),
        ("microgrid.grid.max_export_kw=0", "grid.max_export_kw needs microgrid.plant=protected"),
        ("forecast.kind=magic", "forecast.kind must be one of"),
        ("dataset.split.test_from=soon", "dataset.split.test_from"),
        ("experiment=site evaluation.start_charge_kwh=9999", "start_charge_kwh must be from 120"),
        ("experiment=site evaluation=full", "evaluation.stress_scenarios must be 0 here"),
        ("+forecast.features=[a]", "unknown key forecast.features"),
        ("microgrid.battery=[1]", "microgrid.battery must be a section of keys"),
        ("microgrid.generators={a:1}", "microgrid.generators must be a list"),
        ("microgrid.generators.9.min_kw=1", "microgrid.generators has no item 9"),
        ("microgrid.generators.x=1", "a list has no key 'x'"),
        ("+seed=1", "seed exists already"),
        ("seed=${nope}", "seed: Interpolation key 'nope' not found"),
        ("seed=0,1", "add -m for a multirun"),
        ("seed", "cannot read the override 'seed'"),
    ],
)
def test_a_mistake_is_refused_by_name_in_one_line(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        case_of(*overrides.split())
    assert not re.search(r"\n|full_key|object_type|DictConfig", str(refusal.value))


def test_a_microgrid_file_takes_overrides_and_sets_the_scale_of_charges_and_noise(tmp_path):
    path = tmp_path / "my site.yaml"
    path.write_text(yaml.safe_dump(HOME))
    case = case_of(f"microgrid={path}", "microgrid.battery.max_kwh=14.3", "data.step_minutes=30")
    assert (case.microgrid.step_hours, case.microgrid.n_generators) == (0.5, 0)
    # Its range is a hundredth of the study's 1230 kWh.
    assert case.start_charges_kwh == (1.8, 5.8, 7.8, 9.8)
    assert (case.safety.load_error_kw, case.settings.forecast.load_error_kw) == (0.8, 0.8)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_microgrid_file_may_be_saved_as_windows_does(tmp_path, encoding):
    (tmp_path / "site.yaml").write_text(f"# Süd\n{yaml.safe_dump(HOME)}", encoding, newline="\r\n")
    battery = compose([f"microgrid={tmp_path}/site.yaml"])["microgrid"]["battery"]
    assert battery.items() >= HOME["battery"].items()


def test_a_slow_battery_starts_no_lower_than_one_step_can_make_up(tmp_path):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(HOME))
    case = case_of(f"microgrid={tmp_path}/site.yaml", "microgrid.battery.max_power_kw=3")
    assert case.start_charges_kwh[0] == 1.9
    assert case.start_charges_kwh[0] + 0.95 * (3 - case.safety.error_kw) / 12 > 2


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ("forecast.load_error_kw=100", "the band covers the forecast noise: fails (180 kW > 160"),
        ("microgrid.battery.max_power_kw=100", "twice the forecast error: fails (320.556 kW > 100"),
        (
            "microgrid=paper safety.load_kw=[1200,4000]",
            "ends above the data: fails (4400 kW > 4000",
        ),
    ],
)
def test_a_failed_condition_is_a_warning_with_both_sides(overrides, warning, capsys):
    case_of(*overrides.split()).warn_of_failed_conditions()
    (line,) = capsys.readouterr().err.splitlines()
    assert warning in line


def test_a_runs_name_says_what_sets_it_apart():
    overrides = ["policy=paper", "policy.n_layer=3", "forecast.seed=1", "data.path=a/b.csv"]
    assert label_of([*overrides, "n_workers=1"]) == "n_layer=3 forecast.seed=1 data.path=b.csv"


def test_the_manuals_defaults_are_those_of_conf():
    manual = (CHECKOUT / "docs" / "configuration.md").read_text()
    rows = re.findall(
        r"^\| `([\w.]+)` \|(?:[^|]*\$ \|| \|)? ([\d.e-]+|null) \| [A-Z]", manual, re.M
    )
    defaults = dict(flatten(compose())) | {"safety.alpha": case_of().safety.alpha}
    stated = {key: None if text == "null" else float(text) for key, text in rows if key in defaults}
    assert len(stated) > 20
    assert stated == {key: defaults[key] for key in stated}


def test_the_manual_names_every_key():
    manual = (CHECKOUT / "docs" / "configuration.md").read_text()
    named = set(re.findall(r"`([\w.]+)`", manual))
    for overrides in ([], ["data=file", "data.path=.", "tariff=spot"]):
        keys = {
            re.sub(r"generators\.\d", "generators.N", key) for key, _ in flatten(compose(overrides))
        }
        assert {key for key in keys if not {key, key.rpartition(".")[2]} & named} == set()


CONTRACT = {"kind": "spot", "published_at_hour": 13, "peak": {"n_days": 3, "tiers": [[5, 147]]}}


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("seed=0", ("spot", 13, 3)),
        ("experiment=site", ("spot", 13, 3)),
        ("experiment=site tariff.published_at_hour=11 tariff.peak.n_days=1", ("spot", 11, 1)),
        ("experiment=site tariff=blocks", ("blocks", None, 3)),
        ("tariff.peak=null", ("spot", 13, None)),
    ],
)
def test_a_site_file_has_its_tariff_and_the_command_line_wins(tmp_path, overrides, expected):
    path = tmp_path / "site.yaml"
    path.write_text(yaml.safe_dump(HOME | {"plant": "protected", "tariff": CONTRACT}))
    settings = read_settings(compose([*overrides.split(), f"microgrid={path}"]))
    tariff, peak = settings.tariff, settings.site.hourly.peak
    assert (tariff.kind, tariff.published_at_hour, peak and peak.n_days) == expected


@pytest.mark.parametrize(("site", "minutes"), [("commercial", 30), ("island", 60)])
def test_a_made_up_site_can_carry_the_synthetic_year_and_looks_a_day_ahead(site, minutes):
    case = case_of("experiment=site", f"microgrid={site}", f"data.step_minutes={minutes}")
    microgrid = case.microgrid
    supply_kw = microgrid.grid.max_power_kw + sum(g.max_kw for g in microgrid.generators)
    assert supply_kw >= case.profile.load_kw.max()
    assert case.settings.forecast.horizon * minutes == 24 * 60
    assert (len(case.days("test")), microgrid.is_protected) == (91, True)


def test_a_dictionary_of_overrides_keeps_awkward_paths_as_they_are(tmp_path):
    site, out = tmp_path / "Süd, 2 (new).yaml", tmp_path / "a=b, ${c}"
    site.write_text(yaml.safe_dump(HOME))
    overrides = {"microgrid": site, "output_dir": out, "evaluation": {"references": ["bound"]}}
    settings = read_settings(compose(as_override_list(overrides)))
    assert (settings.output_dir, settings.site.hourly.battery.max_kwh) == (out, 20)
    assert settings.evaluation.references == ("bound",)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Größe/p.csv", "Größe/p.csv"),
        ("~/Mätare #2/电表.csv", "~/Mätare #2/电表.csv"),
        ("[Größe/a.csv, b.csv,'ü,(c).csv']", ["Größe/a.csv", "b.csv", "ü,(c).csv"]),
        ("'Größe (1).csv'", "Größe (1).csv"),
    ],
)
def test_a_value_in_any_alphabet_needs_no_quotes(typed, meant):
    assert compose(["data=file", f"data.path={typed}"])["data"]["path"] == meant


def test_a_grid_over_such_values_has_a_job_for_each():
    assert len(grid_jobs([register_files("tracking.experiment=Süd,Nord,Ærø")])) == 3


def test_numbers_in_quotes_are_read_as_numbers_and_other_text_stays_text(tmp_path):
    site = HOME | {"plant": "protected", "tariff": CONTRACT}
    quoted = re.sub(r"(?<= )([\d.]+)$", r'"\1"', yaml.safe_dump(site), flags=re.M)
    assert quoted.count('"') == 2 * 12
    settings = []
    for text in (quoted, yaml.safe_dump(site)):
        (tmp_path / "site.yaml").write_text(text)
        overrides = [f"microgrid={tmp_path}/site.yaml", "tracking.experiment='2024'"]
        settings.append(read_settings(compose([*overrides, "output_dir=run"])))
    assert settings[0] == settings[1]
    assert settings[0].tracking.experiment == "2024"


@pytest.mark.parametrize("text", ["'1,5'", "'nan'", "'2 kWh'"])
def test_text_that_is_no_plain_number_is_refused(text):
    with pytest.raises(InputError, match=r"battery\.min_kwh must be a finite number"):
        case_of(f"microgrid.battery.min_kwh={text}")


@pytest.mark.parametrize("horizon", [400, 576])
@pytest.mark.parametrize("kind", ["noise", "naive"])
def test_a_horizon_of_up_to_two_days_has_forecasts_to_the_datas_last_step(horizon, kind):
    case = case_of(f"expert.horizon={horizon}", f"forecast.kind={kind}", "data.n_days=6")
    forecasts = make_forecasts(case.scenarios("test", None)[-1], case.settings.forecast)
    assert forecasts.load_kw[:288].shape == (288, horizon)


@pytest.mark.parametrize(("given_kw", "peak_kw"), [(9, 9), (44_000, 44_000), (9e6, 4400)])
def test_of_the_files_in_data_raw_only_a_regions_demand_is_rescaled(tmp_path, given_kw, peak_kw):
    table = synthetic_profile(0, 7, 60).table
    load_kw = table["load_kw"] / table["load_kw"].max() * given_kw
    write_profile(table.with_columns(load_kw), tmp_path / "load.csv")
    profile = read_settings(compose(["data=raw", f"data.path={tmp_path}"])).data.load()
    assert profile.load_kw.max() == pytest.approx(peak_kw)
