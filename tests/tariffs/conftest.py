import csv
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import yaml

from gridmimic.cli import main


@pytest.fixture
def write_profile(tmp_path):
    """From the exchange with the grid. `first` is on the clock of `zone`."""

    def write(first, grid_kw, minutes=60, zone="Europe/Oslo"):
        start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
        lines = ["time,load_kw,pv_kw"]
        for step, kw in enumerate(grid_kw):
            time = (start + timedelta(minutes=minutes * step)).astimezone(ZoneInfo(zone))
            lines.append(f"{time.isoformat()},{max(kw, 0)},{max(-kw, 0)}")
        (tmp_path / "profile.csv").write_text("\n".join(lines))
        return tmp_path / "profile.csv"

    return write


@pytest.fixture
def run_bill(tmp_path, capsys):
    """`gridmimic bill --csv`, as columns and standard error. A dictionary becomes a site file."""

    def run(profile, tariff, *flags):
        if isinstance(tariff, dict):
            free = {"kind": "schedule", "rates": [{"buy": 0}]}
            (tmp_path / "site.yaml").write_text(yaml.safe_dump({"tariff": free | tariff}))
            tariff = tmp_path / "site.yaml"
        main(["bill", str(profile), "--tariff", str(tariff), "--csv", *flags])
        out, err = capsys.readouterr()
        columns = {name: cells for name, *cells in zip(*csv.reader(out.splitlines()), strict=True)}
        assert list(columns) == ["month", "energy", "demand", "fixed", "minimum", "total"]
        months = columns.pop("month")
        return {k: list(map(float, cells)) for k, cells in columns.items()} | {"month": months}, err

    return run


@pytest.fixture
def refusal(run_bill, write_profile, capsys):
    def refuse(tariff):
        with pytest.raises(SystemExit, match="2"):
            run_bill(write_profile("2025-03-01", [1.0, 2.0] * 24), tariff)
        out, err = capsys.readouterr()
        assert out == ""
        assert err.count("gridmimic bill: ") == 1
        return err.splitlines()[-1]

    return refuse
