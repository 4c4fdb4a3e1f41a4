"""However a file is damaged, the result is a profile or one line."""

import io
import json
import random
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from made_up_readings import loads, table

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
CELLS = b'|0|-1|1e308|NaN|"|,|\n|24:00|kWh|Unit|Hour|Total|*|^a$|\xff|[]|<a>|2025-03-30'.split(b"|")


def damaged(draw, data):
    lines = data.split(b"\n")[:120]
    row = draw.choice([0, draw.randrange(len(lines))])
    cell = draw.choice(re.findall(rb'[^,;"<>]+', lines[row]) or [b""])
    match draw.randrange(4):
        case 0:
            del lines[row : row + draw.choice([1, 30, 200])]
        case 1:
            lines[1:] = draw.sample(lines[1:], len(lines) - 1)
        case _:
            lines[row] = lines[row].replace(cell, draw.choice(CELLS), 1)
    return b"\n".join(lines)


def outcome(read, data, **options):
    try:
        return read(data, **options).table
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_damaged_sample(read, name):
    draw, flags = random.Random(name), EXPECTED[name]["flags"]
    options = {f[2:].replace("-", "_"): v for f, v in zip(flags[::2], flags[1::2], strict=True)}
    for _ in range(12):
        result = outcome(read, damaged(draw, (SAMPLES / name).read_bytes()), **options)
        if isinstance(result, str):
            assert len(result.splitlines()) == 1
        else:
            assert np.isfinite(result.drop("time").to_numpy()).all()
            assert (result["time"].diff().dt.total_seconds().drop_nulls() > 0).all()


def test_a_feather_file_that_lacks_its_middle_prints_nothing_else(refusal, capfd):
    buffer = io.BytesIO()
    pl.read_csv(table("Load kW", loads(200)).encode()).write_ipc(buffer)
    assert "damaged" in refusal(buffer.getvalue()[:400] + buffer.getvalue()[-400:])
    assert capfd.readouterr().err == ""
