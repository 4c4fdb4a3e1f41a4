"""`gridmimic control` as a process, its files, and its bill from an independent referee."""

import gc
import io
import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from datetime import date

import pytest
import yaml

import c_builds
from gridmimic.cli import main
from gridmimic.common.errors import InputError
from gridmimic.control.loop import simulate
from gridmimic.control.storage import load_policy
from gridmimic.data.prices import make_tariff
from gridmimic.data.split import SplitSettings, split_days
from gridmimic.deployment.c_export.export import export_c
from gridmimic.deployment.live import LiveController
from gridmimic.forecasting.forecasts import ForecastSettings
from gridmimic.forecasting.outlook import Outlook
from gridmimic.plant.parsing import microgrid_from_dict
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.workflow.commands.control import LONGEST_LINE_BYTES
from gridmimic.workflow.config.data import FileData
from live_site import closed_loop
from made_up_sites import period_of

CONTROL = [sys.executable, "-m", "gridmimic", "control"]


@pytest.fixture(scope="module")
def lines(folder, outlook):
    history, readings, *_ = closed_loop(folder, outlook)
    return history[-48:] + readings


def test_no_line_ends_the_stream(folder, lines, monkeypatch, capsys, caplog):
    good = json.dumps(lines[48]).encode()
    bad = [b"{", b"\xff\xfe\0", b"[1]", b"null", 100_000 * b"[", 5000 * b"9", good + good]
    bad.append(good.ljust(3 * LONGEST_LINE_BYTES))
    unanswered = [b"", b" \r", b'{"time": 3}']
    usable = [b"\xef\xbb\xbf" + good + b"\r", good.ljust(LONGEST_LINE_BYTES), good]
    stream = io.BytesIO(b"\n".join(bad + unanswered + usable))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    monkeypatch.setattr("gc.freeze", lambda: None)
    main(["control", str(folder)])
    answers = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert ["error" in answer for answer in answers] == len(bad) * [True] + 3 * [False]
    assert answers[len(bad) - 1]["error"] == "the line is longer than 1,000,000 bytes"
    assert "in a line of history: time must have its offset" in caplog.text


@pytest.mark.slow
def test_a_killed_controller_goes_on_as_if_nothing_had_happened(folder, lines, tmp_path):
    expected = list(filter(None, map(LiveController(folder).step, lines)))
    command, answers = [*CONTROL, folder, "--state", tmp_path / "state"], []
    for part in (lines[:100], lines[100:]):
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as child:
            for line in part:
                print(json.dumps(line), file=child.stdin, flush=True)
                if "soc_kwh" in line:
                    answers.append(json.loads(child.stdout.readline()))
            with pytest.raises(InputError, match="another controller is using"):
                LiveController(folder, tmp_path / "state")
            child.kill()
    assert answers == expected


def test_a_write_cut_short_loses_one_step_and_other_files_are_left_alone(folder, lines, tmp_path):
    path = tmp_path / "state"
    with LiveController(folder, path) as controller:
        list(map(controller.step, lines[:60]))
        before = path.read_bytes()
        answer = controller.step(lines[60])
    after = path.read_bytes()
    cut = next(i for i in range(len(after)) if before[i] != after[i]) + 100
    path.write_bytes(after[:cut] + before[cut:])
    with LiveController(folder, path) as controller:
        assert controller.step(lines[60]) == answer

    for content, message in (
        (after[:5000], "is damaged"),
        (b"time,load_kw\n", "not a controller's state"),
        (after.replace(b'"format_version": 3', b'"format_version": 4'), "format version 4"),
        (after.replace(b'"generators": 2', b'"generators": 3'), "is of a site with"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            LiveController(folder, path)
        assert path.read_bytes() == content


@pytest.mark.slow
def test_a_linked_an_emptied_and_an_unwritable_state(folder, lines, tmp_path, caplog):
    path = tmp_path / "state"
    (tmp_path / "link").symlink_to("state")
    with LiveController(folder, tmp_path / "link"):
        os.link(path, tmp_path / "hard")
        for name in ("state", "link", "hard"):
            with pytest.raises(InputError, match="another controller is using"):
                LiveController(folder, tmp_path / name)
    assert (tmp_path / "link").is_symlink()

    limited = ["sh", "-c", 'ulimit -f 4; exec "$@"', "sh", *CONTROL, folder, "--state", path]
    done = subprocess.run(limited, input=json.dumps(lines[60]), capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"gridmimic control: cannot use the state in {path}: File too large\n"

    path.write_bytes(b"")
    with LiveController(folder, path) as controller:
        assert f"{path} was empty" in controller.step(lines[60])["warning"]
        assert "warning" not in controller.step(lines[61])
    assert "was empty" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda site: site | {"format_version": 3}, "format version 3"),
        (lambda site: site | {"load_kw": site["load_kw"] | {"weights": [[1]]}}, "24 by 12 numbers"),
        (lambda site: site | {"prices": {}}, "'shares' is missing"),
        (lambda site: [site], "cannot load"),
    ],
)
def test_a_damaged_site_file_is_refused(folder, tmp_path, spoil, message):
    path = shutil.copytree(folder, tmp_path / "policy") / "site.json"
    path.write_text(json.dumps(spoil(json.loads(path.read_text()))))
    with pytest.raises(InputError, match=message):
        LiveController(tmp_path)


def test_memory_stays_flat(folder, lines):
    controller = LiveController(folder)

    def memory_after(years):
        for year in years:
            for line in lines[48::8]:
                controller.step(line | {"time": f"{year}{line['time'][4:]}"})
                controller.step(line | {"soc_kwh": year})
        gc.collect()  # also empties Python's own lists of spare objects
        sys._clear_type_cache()  # it keeps up to 4,096 names that datetime's C code made
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled = memory_after(range(2030, 2035))
        assert memory_after(range(2035, 2050)) - settled < 20_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["solarhome", "trondheim", "ouessant"])
def test_the_referees_bill_is_the_backtests_in_python_and_in_c(real_data, store, name, tmp_path):
    site = real_data.parent / "sites" / name
    keys = yaml.safe_load((site / "site.yaml").read_text())
    case = json.loads((site / "case.json").read_text())
    tariff_keys = keys.pop("tariff", {"kind": "spot"})
    profile = FileData((site / "profile.csv",)).load()
    keys = {"generators": [], "curtailment": {"max_fraction": 0, "penalty": 0}} | keys
    microgrid = microgrid_from_dict(
        keys | {"step_hours": profile.step_hours, "peak": tariff_keys.pop("peak", None)}
    )
    dates = {key: date.fromisoformat(case[key]) for key in ("test_from", "test_until")}
    split = split_days(profile, SplitSettings(**dates))
    tariff = make_tariff(profile, TariffSettings(**tariff_keys), split, name == "ouessant")
    settings = ForecastSettings(profile.steps_per_day, kind="learned", present=case["present"])
    outlook = Outlook(profile, tariff, split, settings)
    folder = store(microgrid, outlook, size_kw=profile.load_kw.mean())

    test = period_of(outlook, soc_kwh=case["soc_kwh"])
    run = simulate(load_policy(folder), microgrid, test, settings)
    command = [sys.executable, site.parent / "referee.py", site, "--", *CONTROL, folder]
    bill = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert bill["cost"] == pytest.approx(run.cost.sum() + run.peak_cost.sum(), rel=1e-6)
    assert bill["broken_steps"] == 0

    c_builds.require_tools("cc", "make")
    export_c(folder, tmp_path / "c")
    c_builds.run("make", "-C", tmp_path / "c", "CFLAGS=")
    in_c = json.loads(c_builds.run(*command[:4], tmp_path / "c" / "control"))
    assert (in_c["cost"], in_c["broken_steps"]) == (pytest.approx(bill["cost"], rel=0.002), 0)
