"""A made-up file for each kind of trouble in real exports, through the command line."""

import json
from pathlib import Path

import polars as pl
import pytest

from gridmimic.cli import main

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_gives_its_known_profile(capsys, name):
    expected = EXPECTED[name]
    main(["import", str(SAMPLES / name), *expected["flags"]])
    output = capsys.readouterr()
    profile = pl.read_csv(output.out.encode())
    assert (profile.height, profile["time"][0]) == (expected["rows"], expected["first"])
    means = profile.drop("time").mean().row(0, named=True)
    assert means == pytest.approx(expected["means"], rel=1e-3 if "total" in name else 1e-6)
    assert "warning" not in output.err
