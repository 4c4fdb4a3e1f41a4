"""The pages on importing and on a site of one's own, and `gridmimic check`."""

import json
import shlex
from pathlib import Path

import polars as pl
import pytest
import yaml

from command_line import TINY, call, code_blocks, documented
from gridmimic.cli import main

PAGE = "own-data.md"
FARM = ["microgrid=site.yaml", "data=file", "data.path=profile.csv"]
SMALL = [override for override in TINY if not override.startswith("data.")]


@pytest.fixture
def gridmimic(capsys):
    """Run a command in this process. Returns its exit status and all that it printed."""

    def gridmimic(*arguments):
        try:
            main(list(arguments))
        except SystemExit as stop:
            return stop.code, "".join(capsys.readouterr())
        return 0, "".join(capsys.readouterr())

    return gridmimic


@pytest.fixture(autouse=True)
def farm(tmp_path, monkeypatch, gridmimic):
    monkeypatch.chdir(tmp_path)
    exec(code_blocks(PAGE, "python")[0], {})
    Path("site.yaml").write_text(code_blocks(PAGE, "yaml")[0])
    assert gridmimic(*documented(PAGE, "gridmimic import")[0][1:])[0] == 0


def test_the_page_leads_from_an_export_to_a_controller(tmp_path, gridmimic):
    *preparing, training = documented(PAGE, "gridmimic")
    shown = code_blocks(PAGE, "text")
    for command, lines, expected in zip(preparing, shown, (0, 1, 0), strict=True):
        status, printed = gridmimic(*command[1:])
        assert status == expected
        assert set(lines.splitlines()) <= {line.strip() for line in printed.splitlines()}

    result = call(tmp_path, *training, *SMALL, "trainer.finetune_steps=4")
    assert "warning" not in result.stderr
    metrics = json.loads(Path("farm/metrics.json").read_text())
    assert metrics["policy"]["violations"] == metrics["expert"]["violations"] == 0
    assert metrics["expert"]["settled_cost"] < metrics["idle"]["settled_cost"]
    assert pl.read_parquet("farm/trajectories.parquet")["soc_kwh"].is_between(1, 20).all()

    names = {}
    exec(code_blocks(PAGE, "python")[1], names)
    generator_kw, grid_kw, curtailment = names["action"]
    assert abs(generator_kw.sum() + grid_kw - 5 * (1 - curtailment)) <= 5 - 1.2 + 1e-6


def test_a_bare_site_runs_on_three_hourly_weeks_with_a_gap(tmp_path):
    site = yaml.safe_load(Path("site.yaml").read_text())
    Path("site.yaml").write_text(yaml.safe_dump({key: site[key] for key in ("battery", "grid")}))
    weeks = pl.read_csv("profile.csv").head(21 * 96).drop("pv_kw", "price_per_kwh")
    weeks.filter(~pl.col("time").str.starts_with("2025-03-21T1")).write_csv("profile.csv")
    options = ("data.step=1h", "data.price=0.3", "dataset.start_charges_kwh=[10]", "output_dir=run")
    call(tmp_path, "gridmimic", "run", *FARM, *SMALL, *options, "evaluation.n_scenarios=null")
    steps = pl.read_parquet("run/trajectories.parquet").filter(controller="policy")
    days = [name[8:10] for name in steps["scenario"].unique().sort()]
    assert (days, steps.height) == (["17", "18", "19", "20", "22", "23"], 6 * 24)
    assert json.loads(Path("run/metrics.json").read_text())["policy"]["violations"] == 0


@pytest.mark.parametrize(
    ("overrides", "changed"),
    [
        ("", "grid.max_power_kw"),
        ("microgrid.battery.max_power_kw=2", "battery.max_power_kw grid.max_power_kw"),
        ("microgrid.battery.max_kwh=2.5 microgrid.grid.max_power_kw=50", "battery.max_kwh"),
        (
            "forecast.load_error_kw=3 microgrid.grid.max_power_kw=50",
            "battery.max_power_kw load_error_kw renewable_error_kw",
        ),
        (
            "safety.kind=range safety.load_kw=[2,3] safety.renewable_kw=[0,1] data.step=1h "
            "microgrid.battery.max_kwh=10",
            "battery.max_kwh battery.max_power_kw grid.max_power_kw load_kw renewable_kw",
        ),
    ],
)
def test_following_the_advice_makes_the_check_pass(gridmimic, overrides, changed):
    command = ["check", *FARM, *overrides.split()]
    status, printed = gridmimic(*command)
    advice = shlex.split(printed.partition("with these changes:\n")[2].splitlines()[0])
    assert status == 1
    assert sorted(item.split("=")[0].partition(".")[2] for item in advice) == changed.split()
    assert gridmimic(*command, *advice)[0] == 0


def test_the_advice_is_the_least_that_will_do(gridmimic):
    # By hand: 9 kW of PV less 2 kW of load, twice the band of 1.2 kW, less the battery's loss.
    table = pl.read_csv("profile.csv").with_columns(load_kw=2.0)
    table.with_columns(pv_kw=pl.int_range(pl.len()) % 10).write_csv("profile.csv")
    _, printed = gridmimic("check", *FARM)
    assert "microgrid.grid.max_power_kw=9.39\n" in printed
    assert "up to 9 kW in a step, and by more than its band of 0.6 kW in 4027 of 4027" in printed
    assert gridmimic("check", *FARM, "microgrid.grid.max_power_kw=9.38")[0] == 1
    assert "safety.load_error_kw + safety.renewable_error_kw to 0.5\n" in printed
    for error_kw, status in ((0.25, 0), (0.26, 1)):
        band = (f"safety.load_error_kw={error_kw}", "safety.renewable_error_kw=0.25")
        assert gridmimic("check", *FARM, *band)[0] == status


def test_check_names_a_generator_that_cannot_start_and_a_misspelt_key(gridmimic):
    assert "can never start" in gridmimic("check", *FARM, "microgrid.generators.0.ramp_kw=0.5")[1]
    Path("site.yaml").write_text(Path("site.yaml").read_text().replace("wear_cost", "wear_costs"))
    status, printed = gridmimic("check", *FARM)
    assert (status, len(printed.splitlines())) == (2, 1)
    assert "did you mean wear_cost?" in printed


def test_the_commands_of_the_importing_page(gridmimic):
    profile = pl.read_csv("profile.csv").head(96)
    profile.select("time", "load_kw").write_excel("meter.xlsx")
    profile.select("time", "price_per_kwh").write_csv("prices.csv")
    Path("downloads").mkdir()
    rows = "".join(f"VIC1,2024/01/01 00:{minute:02}:00,4,50\n" for minute in range(5, 35, 5))
    Path("downloads/a.csv").write_text("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP\n" + rows)
    Path("inverters.txt").write_text("t,Inv1_AC\n01/10/2022 00:00,1\n01/10/2022 00:10,2\n")
    expected = ("96 rows of 15 min", "1 row of 30 min", "2 rows of 10 min from 2022-10-01")
    for command, rows in zip(documented("importing.md", "gridmimic"), expected, strict=True):
        status, printed = gridmimic(*command[1:])
        assert (status, f"profile: {rows}" in printed) == (0, True)
