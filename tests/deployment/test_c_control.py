"""The program `control` against `gridmimic control`, under the sanitizers, and on a Cortex-M4.

`--c-lines` sets on how many lines.
"""

import functools
import json
import math
import os
import random
import subprocess
from dataclasses import replace
from datetime import date

import pytest

import cortex_m4
from c_builds import SANITIZED, STRICT, answer_row, are_near, require_tools, run
from c_lines import assert_same_answers, closed_loop_lines, garbled, mutated, python_answers
from c_policies import DIESELS, HOUSE_KW, TIERS, house, pretrained, untrained
from dirty_site import FAULTS, drive, monthly
from gridmimic.control.features.paper import Layout
from gridmimic.control.features.site import SiteLayout
from gridmimic.control.rules.as_policy import rules_policy
from gridmimic.control.rules.site_rules import SiteRules
from gridmimic.control.storage import save_policy
from gridmimic.deployment.c_export.export import export_c
from gridmimic.deployment.live import LiveController
from gridmimic.deployment.site_file import save_outlook
from gridmimic.tariffs.charges import PeakCharge
from gridmimic.tariffs.prices import TariffSettings
from gridmimic.tariffs.schedule import Rate
from gridmimic.workflow.commands.control import LONGEST_LINE_BYTES
from made_up_sites import DAY_AHEAD, house_table, outlook_of, period_of
from support import BAND, default_microgrid

pytestmark = pytest.mark.slow

RATES = (
    Rate(0.4, days=("weekdays",), hours=(7.25, 22), months=(12, 2, 4, 6, 8, 10)),
    Rate(0.3, days=("weekdays",), hours=(7.25, 22), months=(1, 3, 5, 7, 9, 11)),
    Rate(0.2, days=("weekdays",), hours=(22, 7.25)),
    Rate(0.1, days=("weekend", "holiday")),
    Rate(sell=0.05),
)
HOLIDAYS = (date(2026, 1, 1), date(2025, 12, 25))
SCHEDULE = TariffSettings("schedule", rates=RATES, holidays=HOLIDAYS, buy_tax_factor=1.2)
PER_KW = PeakCharge(price_per_kw=9)
# A microgrid, the kind of forecast, whether it measures the present step, and the tariff.
SITES = {
    "learned, spot": (house((4, 2), 1, DIESELS, TIERS), "learned", True, DAY_AHEAD),
    "supplied, schedule": (house((9, 3)), "supplied", True, SCHEDULE),
    "naive, island": (house((0,), 1, DIESELS[:2]), "naive", False, TariffSettings("blocks")),
    "pretrained, band": (
        replace(house((9, 3), peak=PER_KW), inverter="band"),
        "learned",
        False,
        DAY_AHEAD,
    ),
    "rules, band": (
        replace(house((3, 2), 1, DIESELS, TIERS), inverter="band"),
        "naive",
        False,
        DAY_AHEAD,
    ),
}
RULES = SiteRules(0.3, 0.9, 0.5, 0.1, 0.2, 2.5, 0.0, 0.0, 0.1, 0.4, overload_kw=math.inf)
PAPER = "the paper's plant, no site.json"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A case's policy folder, its export with `control` in it, and its typical load."""

    @functools.cache
    def build(name):
        require_tools("cc", "make")
        folder, export = (tmp_path_factory.mktemp("c") / each for each in ("policy", "c"))
        if name == PAPER:
            size_kw, microgrid = 1500.0, replace(default_microgrid(2), step_hours=0.25)
            layout = Layout(2, 6, 30, 0, 0, True, True, 0.1)
            save_policy(untrained(microgrid, layout, size_kw), folder)
        else:
            size_kw, microgrid = HOUSE_KW, SITES[name][0]
            outlook = outlook_of(house_table(), *SITES[name][1:])
            layout = SiteLayout(microgrid.n_generators, 24, outlook.price_model.width, size_kw, 0.2)
            if name.startswith("pretrained"):
                policy = pretrained(microgrid, outlook)
            elif name.startswith("rules"):
                policy = rules_policy(microgrid, BAND, RULES, 24, layout.n_prices)
            else:
                policy = untrained(microgrid, layout, size_kw)
            save_policy(policy, folder)
            save_outlook(outlook, folder)
        export_c(folder, export)
        run("make", "-C", export, f"CFLAGS={' '.join([*STRICT, *SANITIZED])}")
        return folder, export, size_kw

    return build


@pytest.fixture(scope="module")
def site(built):
    """The program of the fullest case, then 200 clean lines, and its answers to them."""
    folder, export, size_kw = built("learned, spot")
    lines, _ = closed_loop_lines(LiveController(folder), size_kw, 40, 160)
    return export / "control", lines, run(export / "control", input=b"".join(lines))


def call(*command, text=b""):
    return subprocess.run(command, input=text, capture_output=True)


@pytest.mark.parametrize("name", [*SITES, PAPER])
def test_a_closed_loop_with_spoilt_lines_gets_pythons_answers(built, name, pytestconfig, caplog):
    folder, export, size_kw = built(name)
    n_lines = pytestconfig.getoption("--c-lines") // 4
    lines, answers = closed_loop_lines(
        LiveController(folder), size_kw, 200, n_lines, len(name), 0.2
    )
    assert 0.05 < sum("error" in answer for answer in answers) / len(answers) < 0.3
    done = call(export / "control", text=b"".join(lines))
    assert done.returncode == 0, done.stderr.decode()
    n_apart = assert_same_answers(done.stdout, answers, size_kw)
    print(f"{name}: {n_apart} of {len(answers)} answers are apart")
    logged = [line.split(", not ")[0] for line in done.stderr.decode().splitlines()]
    assert logged == [message.split(", not ")[0] for message in caplog.messages]
    assert 10 < len(logged) <= 20


@pytest.mark.parametrize("name", ["learned, spot", "naive, island", "pretrained, band"])
def test_false_sensors_a_missing_inverter_and_a_reserve_get_pythons_answers(built, name):
    folder, export, size_kw = built(name)
    outlook, draw = outlook_of(house_table(), *SITES[name][1:]), random.Random(0)
    for fault in [*FAULTS, "a reserve"]:
        controller = LiveController(folder)
        spoil = (
            monthly(fault, controller, 25, 8)
            if fault in FAULTS
            else lambda line: line.update(reserve_kwh="6")
        )
        period = replace(period_of(outlook), n_steps=120)
        driven = drive(controller, outlook, period, spoil, lambda: draw.gauss(0.001, 0.01))
        text = "".join(f"{json.dumps(line)}\n" for line in driven.lines).encode()
        # The lines follow Python's actions, so C takes its own rounding for a miss, and widens it.
        assert_same_answers(run(export / "control", input=text), driven.answers, 20 * size_kw)


def test_an_operator_sees_and_corrects_the_stored_peak(built, site, tmp_path):
    program, lines, _ = site
    controller, command = (
        LiveController(built("learned, spot")[0]),
        (program, "--state", tmp_path / "state"),
    )
    python_answers(controller, b"".join(lines[:100]))
    run(*command, input=b"".join(lines[:100]))
    for kw in (None, 1.5, 3):
        if kw:
            controller.correct_peak(kw)
        printed = run(*command, *(("--set-peak", kw) if kw else ("--peaks",))).decode()
        words = "charge 1: highest {highest_kw:g} kW, billed on {billed_kw:g} kW, "
        words += "paid for up to {paid_kw:g} kW\n"
        assert printed == words.format(**controller.peaks()[0])
    rest = b"".join(lines[100:])
    assert_same_answers(run(*command, input=rest), python_answers(controller, rest), HOUSE_KW)
    for wrong in ("-1", "x", "1,2", "1,1,1", "nan"):
        assert call(*command, "--set-peak", wrong).returncode == 2


def test_a_linked_an_emptied_and_an_unwritable_state(site, tmp_path):
    (program, lines, _), path = site, tmp_path / "state"
    (tmp_path / "link").symlink_to("state")
    with subprocess.Popen((program, "--state", tmp_path / "link"), stdin=-1, stdout=-1) as child:
        os.write(child.stdin.fileno(), lines[60])
        child.stdout.readline()
        os.link(path, tmp_path / "hard")
        for name in ("state", "link", "hard"):
            assert (
                b"another controller is using" in call(program, "--state", tmp_path / name).stderr
            )
    limited = call(
        "sh", "-c", 'ulimit -f 4; exec "$@"', "sh", program, "--state", path, text=lines[61]
    )
    assert (limited.returncode, limited.stdout) == (2, b"")
    assert limited.stderr.decode() == f"control: cannot use {path}: File too large\n"
    path.write_bytes(b"")
    assert f"{path} was empty".encode() in call(program, "--state", path, text=lines[61]).stdout


def test_garbled_lines_are_refused_or_read_as_in_python(built, site, pytestconfig):
    folder, export, size_kw = built("learned, spot")
    draw, n_lines = random.Random(0), pytestconfig.getoption("--c-lines")
    text = b"\n".join(garbled(draw.choice(site[1][100:103])[:-1], draw) for _ in range(n_lines))
    done = call(export / "control", text=text)
    assert done.returncode == 0, done.stderr.decode()
    assert_same_answers(done.stdout, python_answers(LiveController(folder), text), size_kw)


def test_no_garbled_time_trips_a_sanitizer(site, pytestconfig):
    draw, time = random.Random(0), b"2025-12-24T05:00:00.25+01:00"
    times = [mutated(time, draw) for _ in range(pytestconfig.getoption("--c-lines"))]
    done = call(site[0], text=b"\n".join(b'{"soc_kwh": 1, "time": "%s"}' % each for each in times))
    assert done.returncode == 0, done.stderr.decode()
    assert all("error" in json.loads(line) for line in done.stdout.splitlines())
    assert done.stdout.count(b"\n") == len(times)


def test_no_line_ends_the_stream(site):
    program, good = site[0], site[1][100].strip()
    longest_list = good[:-1] + b', "buy_price": [' + (LONGEST_LINE_BYTES // 2 - 2000) * b"1,"
    bad = [b"{", b"\xff\xfe\0", b"[1]", b"null", 100_000 * b"[", 5000 * b"9", good + b"\0"]
    bad += [longest_list + b'"x"]}', good.ljust(LONGEST_LINE_BYTES + 1), 3_000_000 * b" "]
    unanswered = [b"", b" \r", b'{"time": 3}']
    usable = [b"\xef\xbb\xbf" + good + b"\r", good.replace(b"time", rb"\u0074ime")]
    usable += [b'{"soc_kwh": "twice", ' + good[1:], good.ljust(LONGEST_LINE_BYTES), good]
    done = call(program, text=b"\n".join(bad + unanswered + usable))
    errors = [json.loads(line).get("error") for line in done.stdout.splitlines()]
    assert list(map(bool, errors)) == len(bad) * [True] + len(usable) * [False]
    assert errors[7] == 'buy_price[498000] must be a finite number, not "x"'
    assert errors[8] == errors[9] == "the line is longer than 1,000,000 bytes"
    assert done.stderr.decode().startswith("in a line of history: time must have its offset")


def test_a_killed_controller_goes_on_as_if_nothing_had_happened(site, tmp_path):
    program, lines, expected = site
    command, answers = (program, "--state", tmp_path / "state"), b""
    for part in (lines[:60], lines[60:61], lines[61:]):
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            for line in part:
                os.write(child.stdin.fileno(), line)
                answers += child.stdout.readline() if b"soc_kwh" in line else b""
            assert b"another controller is using" in call(*command).stderr
            child.kill()
    assert answers == expected


def test_a_write_cut_short_loses_one_step_and_other_files_are_left_alone(built, site, tmp_path):
    (program, lines, _), path = site, tmp_path / "state"
    run(program, "--state", path, input=b"".join(lines[:60]))
    before = path.read_bytes()
    answer = run(program, "--state", path, input=lines[60])
    after = path.read_bytes()
    cut = next(i for i in range(len(after)) if before[i] != after[i]) + 100
    path.write_bytes(after[:cut] + before[cut:])
    assert run(program, f"--state={path}", input=lines[60]) == answer

    LiveController(built("learned, spot")[0], tmp_path / "pythons").close()
    for content, message in (
        (after[:5000], "is damaged"),
        (b"time,load_kw\n", "is not the state of a controller in C"),
        ((tmp_path / "pythons").read_bytes(), "is not the state of a controller in C"),
        (after.replace(b"version 1", b"version 2"), "is of version 2"),
        (after.replace(b"3 generators", b"4 generators"), "4 generators"),
    ):
        path.write_bytes(content)
        done = call(program, "--state", path, text=lines[61])
        assert (done.returncode, done.stdout, path.read_bytes()) == (2, b"", content)
        assert message in done.stderr.decode()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--history", "past.csv"], "send the past as lines"),
        (["run"], "the policy is built in"),
        (["--state"], "--state needs a file"),
        (["--state", "."], "must be a plain file"),
        (["--state", "no/such/folder"], "No such file"),
    ],
)
def test_wrong_arguments_exit_with_2(site, arguments, message):
    done = call(site[0], *arguments)
    assert (done.returncode, message in done.stderr.decode()) == (2, True)


@pytest.mark.parametrize("name", ["learned, spot", "pretrained, band"])
def test_a_cortex_m4_gives_pythons_actions_in_128_kb_of_flash_and_32_of_ram(built, tmp_path, name):
    require_tools(*cortex_m4.TOOLS)
    folder, export, size_kw = built(name)
    controller = LiveController(folder)
    lines, answers = closed_loop_lines(controller, size_kw, 96, 24)
    ran = cortex_m4.emulate(export, controller.policy, map(json.loads, lines), tmp_path)
    assert are_near(ran.actions, list(map(answer_row, answers)), 1e-4 * size_kw).all()
    assert not ran.faults.any()
    assert ran.instructions.min() > controller.policy.n_weights
    assert ran.static_bytes > ran.state_bytes > 2 * 28 * 24 * 4
    assert ran.stack_bytes > 1000
