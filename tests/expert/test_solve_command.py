import json
import sys
from pathlib import Path

import pytest

from command_line import call
from gridmimic.cli import main

PROBLEMS = Path(__file__).parent / "problems.jsonl"
LINES = PROBLEMS.read_text().splitlines()


def answers(capsys, *arguments):
    main(["solve", *map(str, arguments)])
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_the_command_answers_every_reference_problem_without_heavy_imports(tmp_path):
    done = call(tmp_path, sys.executable, "-X", "importtime", "-m", "gridmimic", "solve", PROBLEMS)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"torch", "lightning", "mlflow"}
    assert "by prices" in done.stderr
    for text, printed in zip(LINES, done.stdout.splitlines(), strict=True):
        line, answer = json.loads(text), json.loads(printed)
        assert (answer["name"], answer["status"]) == (line["name"], line["expected"]["status"])
        assert answer["seconds"] > 0
        if answer["status"] == "infeasible":
            assert answer["reason"]
        else:
            assert answer["cost"] == pytest.approx(line["expected"]["cost"], rel=1e-4, abs=0.01)
            assert len(answer["generator_kw"]) == len(line["microgrid"]["generators"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_gives_the_same_answers(tmp_path, capsys, encoding):
    file = tmp_path / "problems.jsonl"
    file.write_bytes(f"{LINES[0]}\r\n\r\n{LINES[1]}\r\n".encode(encoding))
    costs = [answer["cost"] for answer in answers(capsys, file)]
    assert costs == pytest.approx([188.38656, 54.19173], abs=0.01)


def test_a_time_limit_is_reported_with_its_gap(tmp_path, capsys):
    file = tmp_path / "problems.jsonl"
    file.write_text(next(line for line in LINES if '"negative-0"' in line))
    [answer] = answers(capsys, file, "--time-limit", "1e-6")
    assert answer["status"] == "time_limit"
    assert answer["gap"] > 1e-4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3109.9", "NaN", "observation.load_kw[1] must be a finite number, not nan"),
        ("[645.5, 0.0, 230.0]", "[0]", "generator_kw has 1 generators, but the microgrid has 3"),
        ('"safety"', '"safe"', "safety is missing"),
        ('"min_kwh": 120', '"min_kwh": 9000', "microgrid.battery.min_kwh (9000) is not below"),
        ("}}", "", "expected one JSON object a line"),
    ],
)
def test_a_bad_line_is_named_before_anything_is_solved(tmp_path, capsys, old, new, message):
    file = tmp_path / "problems.jsonl"
    file.write_text(f"{LINES[0]}\n{LINES[0].replace(old, new)}")
    with pytest.raises(SystemExit, match="2"):
        main(["solve", str(file)])
    out, error = capsys.readouterr()
    assert out == ""
    assert error.startswith(f"gridmimic solve: {file}, line 2: {message}")
    assert error.count("\n") == 1


def test_a_protected_line_needs_no_safe_set_and_gets_its_limit_and_unserved_load(tmp_path, capsys):
    line = json.loads(LINES[0])
    del line["safety"]
    line["microgrid"] |= {"plant": "protected", "generators": [], "grid": {"max_power_kw": 1000}}
    line["microgrid"]["curtailment"]["max_fraction"] = 0
    state = {"soc_kwh": 1350, "generator_kw": [], "renewable_kw": [300], "sell_price": [-0.3]}
    lines = (
        line | {"observation": state | {"load_kw": [kw], "buy_price": [price]}}
        for kw, price in ((500, -0.1), (2000, 0.1))
    )
    file = tmp_path / "problems.jsonl"
    file.write_text("\n".join(map(json.dumps, lines)))
    spilling, short = answers(capsys, file, "--no-hand-over")
    assert (spilling["renewable_limit_kw"], spilling["spilled_kw"]) == pytest.approx((0, 300))
    # 2000 kW, less 300 of renewables, 1000 from the grid and 600 from the battery.
    assert (short["renewable_limit_kw"], short["unserved_kw"]) == (None, pytest.approx(100))


def test_a_line_with_a_contract_is_planned_for_its_windows(tmp_path, capsys):
    battery = {"min_kwh": 0, "max_kwh": 4, "max_power_kw": 9, "self_discharge_kw": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0}
    microgrid = {"plant": "protected", "step_hours": 1, "generators": [], "battery": battery}
    microgrid |= {"grid": {"max_power_kw": 20}, "curtailment": {"max_fraction": 0, "penalty": 0}}
    microgrid["contract"] = {
        "demand": [{"price_per_kw": 9, "hours": [17, 21]}, {"price_per_kw": 3}]
    }
    seen = {"soc_kwh": 4, "generator_kw": [], "load_kw": [10, 10], "renewable_kw": [0, 0]}
    seen |= {"buy_price": [0.1, 0.1], "sell_price": [0, 0], "time": "2025-03-03T16:00"}
    line = {"name": "a", "microgrid": microgrid, "observation": seen | {"demand_kw": [7, 0]}}
    (tmp_path / "problems.jsonl").write_text(json.dumps(line))
    [answer] = answers(capsys, tmp_path / "problems.jsonl")
    # The evening's 7 kW are paid for, so 1 kWh is left to lower the hour before it.
    assert answer["status"] == "optimal"
    assert [answer["grid_kw"], answer["cost"]] == pytest.approx([9, 1.6 + 3 * 9])
