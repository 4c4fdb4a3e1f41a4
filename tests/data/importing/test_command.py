import shlex
import sys

import pytest

from command_line import CHECKOUT, call
from gridmimic.cli import main
from gridmimic.common.errors import InputError
from gridmimic.data.importing.options import ImportOptions, flag
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.data import read_data

METER = "Time;Load (kWh)\n13.01.2025 00:00;0,5\n13.01.2025 00:15;0,25\n"
PROFILE = "time,load_kw\n2025-01-13T00:00:00+01:00,2.0\n2025-01-13T00:15:00+01:00,1.0\n"


@pytest.fixture(autouse=True)
def meter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meter.csv").write_text(METER)


def test_the_profile_goes_to_standard_output_and_nothing_heavy_is_loaded(tmp_path):
    command = ("-m", "gridmimic", "import", "meter.csv", "--timezone", "Europe/Berlin")
    result = call(tmp_path, sys.executable, "-X", "importtime", *command)
    assert result.stdout == PROFILE
    assert "load_kw from 'Load (kWh)' (kWh)" in result.stderr
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "polars" in loaded
    assert not loaded & {"torch", "lightning", "mlflow", "numba", "hydra"}


@pytest.mark.parametrize("name", ["out/profile.csv", "profile.parquet"])
def test_a_written_profile_reads_back_the_same(capsys, name):
    main(["import", "--timezone", "CET", "meter.csv", "--out", name])
    assert capsys.readouterr().out == ""
    main(["import", name])
    assert capsys.readouterr().out == PROFILE


@pytest.mark.parametrize(
    "arguments",
    ["--out meter.csv", "--out old.xlsx", "--out old.csv --pv Roof:W", "absent.csv --out old.csv"],
)
def test_a_refusal_is_one_line_and_loses_nothing(tmp_path, capsys, arguments):
    (tmp_path / "old.csv").write_text("old")
    with pytest.raises(SystemExit, match="2"):
        main(["import", "meter.csv", *arguments.split()])
    assert len(capsys.readouterr().err.splitlines()) == 1
    files = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert files == {"meter.csv": METER, "old.csv": "old"}


def test_the_override_that_a_run_suggests_can_be_pasted(tmp_path):
    (tmp_path / "meter.csv").write_text(METER.replace("(kWh)", "(Süd)"))
    overrides = ["data=file", "data.path=meter.csv", "data.price=0.3"]
    with pytest.raises(InputError) as error:
        read_data(compose(overrides)["data"]).load()
    suggested = shlex.split(str(error.value).partition("as in ")[2].partition(" (UNIT")[0])[0]
    suggested = suggested.replace("UNIT", "kW")
    profile = read_data(compose([*overrides, suggested])["data"]).load()
    assert profile.load_kw.tolist() == [0.5, 0.25]


def test_the_manual_has_every_flag():
    manual = (CHECKOUT / "docs" / "importing.md").read_text()
    assert [name for name in vars(ImportOptions()) if f"`{flag(name)}" not in manual] == []
