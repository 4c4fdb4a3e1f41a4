"""Today's C export of the second release's policies takes the place of that release's own."""

import json
import platform
import re

import numpy as np
import pytest

from c_builds import STRICT, answer_row, library_sources, require_tools, run
from gridmimic.cli import main

pytestmark = pytest.mark.parametrize("release", ["second"])

ROUNDING_KW = 5e-5  # forecasts and networks compute in single precision


def exported(project, name):
    main(["export", f"outputs/{name}", "--format", "c", "--out", "export"])
    return project / "export"


def declarations(header):
    """Each directive, function, field and enumerator, in order and without spaces."""
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    code = re.sub(r"^#define GRIDMIMIC_\w+ .*", r"\g<0>;", code, flags=re.M)
    code = re.sub(r"^#(?!define GRIDMIMIC_\w+ ).*", "", code, flags=re.M)
    return list(filter(None, re.split(r"[;{}]|,(?![^(]*\))", re.sub(r"\s", "", code))))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="a state is of one kind of machine")
@pytest.mark.parametrize("name", ["house", "peak", "tiers", "island"])
def test_the_program_goes_on_from_a_stored_state(project, record, name):
    require_tools("cc", "make")
    site, export = record["sites"][name], exported(project, name)
    run("make", "-C", export, "TUNE=-O0")
    readings = site["readings"][site["n_before_state"] :]
    lines = "".join(f"{json.dumps(each)}\n" for each in readings).encode()
    text = run(export / "control", "--state", f"{name}.c.state", input=lines)
    answers = [answer_row(json.loads(line)) for line in text.splitlines()]
    released = [answer_row(each) for each in site["answers"]["c"][-len(readings) :]]
    np.testing.assert_allclose(answers, released, rtol=0, atol=ROUNDING_KW)


@pytest.mark.parametrize("name", ["tiers", "island"])
def test_the_header_keeps_its_declarations(project, record, name):
    export, headers = exported(project, name), record["sites"][name]["headers"]
    released = declarations(headers["gridmimic.h"])
    assert "voidgridmimic_init(gridmimic_state*state)" in released
    today = iter(declarations((export / "gridmimic.h").read_text()))
    for declaration in released:
        assert declaration in today  # which uses them up, so the order counts too
    sizes = [each for path in export.rglob("*.h") for each in declarations(path.read_text())]
    assert set(declarations(headers["data/sizes.h"])) <= set(sizes)


@pytest.mark.slow
def test_the_manuals_firmware_builds_and_acts(project, record):
    require_tools("cc")
    export = exported(project, "island")
    (project / "main.c").write_text(record["firmware"])
    run("cc", *STRICT, "-I", export, "main.c", *library_sources(export), "-lm", "-o", "firmware")
    assert float(run("./firmware")) == 0
