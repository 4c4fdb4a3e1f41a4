"""The pages on importing and on a site of one's own, and `gridmimic check`."""

import io
import json
import shlex
import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import polars as pl
import pytest
import yaml

from command_line import TINY, call, code_blocks, documented, tracked_runs
from dirty_site import drive
from gridmimic import LiveController, make_environment, run
from gridmimic.cli import main
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import load_case

PAGE = "own-data.md"
FARM = ["microgrid=site.yaml", "data=file", "data.path=profile.csv", "data.price=0.3"]
SMALL = [override for override in TINY if not override.startswith("data.")]
# On the paper's plant, whose guarantee `check` gives advice on.
PAPER_SITE = """
battery: {min_kwh: 2, max_kwh: 20, max_power_kw: 5, charge_efficiency: 0.95,
          discharge_efficiency: 0.95, self_discharge_kw: 0.01, wear_cost: 0.02}
grid: {max_power_kw: 8}
generators:
  - {min_kw: 1, max_kw: 4, ramp_kw: 4, fuel_linear: 0.3, fuel_quadratic: 0.01, running_cost: 0.1,
     start_cost: 0.05, stop_cost: 0}
curtailment: {max_fraction: 0.1, penalty: 2}
safety: {load_error_kw: 0.6, renewable_error_kw: 0.6}
"""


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
    Path("site.yaml").write_text(PAPER_SITE)
    assert gridmimic(*documented(PAGE, "gridmimic import")[0][1:])[0] == 0


def test_the_page_leads_from_an_export_to_a_bill_and_a_running_controller(gridmimic, monkeypatch):
    Path("site.yaml").write_text(code_blocks(PAGE, "yaml")[0])
    *preparing, training, control = documented(PAGE, "gridmimic")
    for command, lines in zip(preparing, code_blocks(PAGE, "text"), strict=True):
        status, printed = gridmimic(*command[1:])
        assert status == 0
        assert set(lines.splitlines()) <= {line.strip() for line in printed.splitlines()}

    brief = [override for override in SMALL if not override.startswith("experiment=")]
    training[training.index("experiment=site")] = "experiment=site_quick"
    call(Path.cwd(), *training, *brief)
    metrics = json.loads(Path("farm/metrics.json").read_text())
    assert metrics["policy"]["violations"] == metrics["policy"]["unserved_kwh"] == 0
    assert metrics["no_battery"]["bill"] == pytest.approx(bill_by_hand("2025-04-04"))

    def answers(lines, *arguments):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines.encode())))
        status, printed = gridmimic(*arguments)
        assert status == 0
        return list(map(json.loads, printed.splitlines()))

    monkeypatch.setattr("gc.freeze", lambda: None)
    found = answers(code_blocks(PAGE, "json")[0], *control[1 : control.index("<")])
    assert [list(answer) for answer in found] == 2 * [
        ["generator_kw", "grid_kw", "curtailment", "renewable_limit_kw"]
    ]
    # The backtest's first step again, from the same history.
    first = (
        pl.read_parquet("farm/trajectories.parquet").filter(controller="policy").row(0, named=True)
    )
    reading = json.dumps({"time": "2025-04-04T00:00+02:00", "soc_kwh": 11})
    (answer,) = answers(reading, "control", "farm", "--history", "profile.csv")
    assert answer["grid_kw"] == pytest.approx(first["grid_setpoint_kw"], abs=1e-5)

    names = {}
    exec(code_blocks("controller.md", "python")[0], names)
    assert names["answer"].keys() == found[0].keys()

    # The test days again with a log, as they were and with twice the load.
    case = load_case(read_settings(yaml.safe_load(Path("farm/config.yaml").read_text())))
    days = replace(case.period("test"), n_steps=7 * 96 + 1)
    explain, drift = (
        documented("operating.md", f"gridmimic {name}")[0] for name in ("explain", "drift")
    )
    for factor in (1, 2):
        Path("farm.log").unlink(missing_ok=True)
        with LiveController("farm", log="farm.log") as controller:
            drive(controller, case.outlook, replace(days, load_kw=factor * days.load_kw))
        status, printed = gridmimic(*drift[1:])
        assert (status, "time to retrain" in printed) == (factor - 1, factor == 2), printed
        trained, *_, checked = tracked_runs(Path.cwd())
        assert checked.data.tags["mlflow.parentRunId"] == trained.info.run_id
        assert checked.data.metrics["drift/retrain"] == factor - 1
        assert checked.data.metrics["drift/load_kw"] == pytest.approx(
            factor * days.load_kw[: 7 * 96].mean()
        )
    status, printed = gridmimic(*explain[1:])
    assert (status, Path("decisions-2025-04-06.png").is_file()) == (0, True)


def bill_by_hand(first_day):
    """The page's contract, for the farm without its battery."""
    energy, peak_kw = 0, 0
    for row in pl.read_csv("profile.csv").filter(pl.col("time") >= first_day).iter_rows(named=True):
        time, kw = datetime.fromisoformat(row["time"]), max(row["load_kw"] - row["pv_kw"], -4)
        buy = 0.34 if time.weekday() < 5 and 7 <= time.hour < 23 else 0.21
        energy, peak_kw = energy + kw / 4 * (buy if kw > 0 else 0.06), max(peak_kw, kw)
    return energy + 4 * peak_kw


def test_check_finds_the_load_that_no_controller_can_serve(gridmimic):
    # By hand: two hours at 10 kW, 6 kW from the grid, 1 kW curtailed, and 4 kWh in the battery.
    load_kw = pl.when(pl.int_range(pl.len()).is_between(40, 47)).then(10.0).otherwise(1.0)
    pl.read_csv("profile.csv").with_columns(load_kw=load_kw, pv_kw=0.0).write_csv("profile.csv")
    battery = "{max_kwh:6,discharge_efficiency:1,self_discharge_kw:0}"
    command = ["check", "experiment=site", *FARM, f"microgrid.battery={battery}"]
    status, printed = gridmimic(
        *command, "microgrid.n_generators=0", "microgrid.grid.max_power_kw=6"
    )
    assert status == 1
    assert "6 kW always, from the grid: exceeded in 8 of 4028 steps" in printed
    assert "11 kW with a full battery too, for 0.8 h" in printed
    assert "2 kWh go unserved with everything at full power, first at 2025-03-03T11:15" in printed
    assert "Another 3 kW" in printed
    status, printed = gridmimic(*command, "microgrid.grid.max_power_kw=6")
    assert (status, "10 kW with every generator" in printed) == (0, True)


def test_a_bare_site_runs_on_three_hourly_weeks_with_a_gap():
    site = yaml.safe_load(Path("site.yaml").read_text())
    Path("site.yaml").write_text(yaml.safe_dump({key: site[key] for key in ("battery", "grid")}))
    weeks = pl.read_csv("profile.csv").head(21 * 96).drop("pv_kw")
    weeks.filter(~pl.col("time").str.starts_with("2025-03-21T1")).write_csv("profile.csv")
    options = ("data.step=1h", "dataset.start_charges_kwh=[10]", "output_dir=run")
    run([*FARM, *SMALL, *options, "evaluation.n_scenarios=null"])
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
    profile = pl.read_csv("profile.csv").head(96).with_columns(price_per_kwh=0.3)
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


def test_the_page_on_contracts_leads_from_a_tariff_to_a_controller(gridmimic):
    Path("site.yaml").write_text(code_blocks("contracts.md", "yaml")[1])
    billing, checking = documented("contracts.md", "gridmimic")
    status, printed = gridmimic(*checking[1:])
    shown = code_blocks("contracts.md", "text")[0].splitlines()
    assert (status, set(shown) - {line.strip() for line in printed.splitlines()}) == (0, set())
    status, printed = gridmimic(*billing[1:], "--csv")
    april = next(line for line in printed.splitlines() if line.startswith("2025-04,"))

    site = [*checking[3:6], "dataset.split.test_from=2025-04-01", "microgrid.grid.max_export_kw=9"]
    brief = [override for override in SMALL if not override.startswith("experiment=")]
    result = run(["experiment=site", *site, *brief, "output_dir=farm"])
    bills = {name: metrics["bill"] for name, metrics in result.metrics.items()}
    assert bills["no_battery"] == pytest.approx(float(april.split(",")[-1]), abs=1e-3)
    assert bills["bound"] < min(bills["policy"], bills["rules"], bills["expert"])
    assert max(bills["policy"], bills["rules"]) < bills["no_battery"]
    policy = result.metrics["policy"]
    assert policy["bill_utility"] == pytest.approx(policy["bill"] - policy["bill_wear"])
    assert "an energy tier and a minimum bill are planned approximately" in result.report

    environment = make_environment(["experiment=site", *site], days="test")
    observation, _ = environment.reset(seed=0)
    assert environment.observation_space.contains(observation)
    assert observation["demand_kw"].tolist() == [2.5, 0]
