"""`gridmimic export --format c`: what it writes, and what it leaves alone."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from c_builds import STRICT, library_sources, require_tools, run
from command_line import code_blocks, documented
from gridmimic.cli import main
from gridmimic.deployment.c_export.literals import definition


def export(folder, out):
    main(["export", str(folder), "--format", "c", "--out", str(out)])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refusal(capsys, folder, out):
    with pytest.raises(SystemExit, match="2"):
        export(folder, out)
    return capsys.readouterr().err


@pytest.mark.slow
def test_the_manuals_example_builds_cleanly_and_has_no_heap_and_no_global_state(
    folder, tmp_path, monkeypatch
):
    require_tools("cc", "make", "nm")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folder, tmp_path / "run" / "policy")
    main(documented("controller.md", "gridmimic export run --format")[0][1:])
    run(*documented("controller.md", "make")[0])  # which fails on any warning
    reading = code_blocks("controller.md", "json")[0].splitlines()[0].replace("[]", "[0, 0]")
    answer = json.loads(run("controller/control", input=reading.encode()))
    assert "error" not in answer

    run(
        "cc",
        *STRICT,
        "-O2",
        "-fno-stack-protector",
        "-c",
        *library_sources(tmp_path / "controller"),
    )
    objects = sorted(tmp_path.glob("*.o"))
    symbols = re.findall(r" (\w) (\w[\w.]*)$", run("nm", *objects).decode(), re.M)
    assert {kind.upper() for kind, _ in symbols} == {"T", "R", "U"}  # code, constants, and calls
    called = {
        name for kind, name in symbols if kind == "U" and not name.startswith(("gm_", "grid"))
    }
    libm = {"sin", "cos", "sincos", "log", "expf", "sqrtf", "rint"}
    assert {"expf"} <= called <= libm | {"memcpy", "memmove", "memset"}

    (tmp_path / "example.c").write_text(code_blocks("controller.md", "c")[0])
    run("cc", *STRICT, "-I", "controller", "example.c", *objects, "-lm", "-o", "example")
    assert float(run("./example")) == pytest.approx(answer["grid_kw"], abs=1e-5)


def test_a_compiler_with_a_short_int_is_refused(folder, tmp_path):
    require_tools("cc")
    export(folder, tmp_path / "c")
    (tmp_path / "limits.h").write_text("#define INT_MAX 32767\n")
    command = ["cc", "-fsyntax-only", "-I", tmp_path, tmp_path / "c" / "policy" / "act.c"]
    assert b"needs an int of 32 bits" in subprocess.run(command, capture_output=True).stderr


def test_it_replaces_an_earlier_export_and_nothing_else(folder, store, weak_grid, tmp_path, capsys):
    out = tmp_path / "c"
    out.mkdir()
    export(store(replace(weak_grid, peak=None)), out)
    (out / "control").write_text("built")
    export(folder.parent, out)
    assert "GM_N_PEAK_DAYS 2" in (out / "data" / "sizes.h").read_text()
    assert not (out / "control").exists()

    for name, spoil, message in (
        ("state", lambda path: path.write_text("mine"), "is not an export's"),
        ("live/notes", lambda path: path.mkdir(), "is not an export's"),
        ("control", lambda path: path.symlink_to(folder / "site.json"), "is not an export's"),
        ("live/step.c", lambda path: path.write_text("edited"), "was changed"),
        ("export.json", lambda path: path.write_text("[]"), "is not an export's"),
    ):
        used = shutil.copytree(out, tmp_path / name.replace("/", "-"))
        spoil(used / name)
        before = contents(tmp_path)
        assert message in refusal(capsys, folder, used)
        assert contents(tmp_path) == before


def test_what_cannot_be_exported_writes_nothing(
    folder, store, weak_grid, tmp_path, capsys, monkeypatch
):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    before, mixed = contents(tmp_path), store(weak_grid)
    shutil.copy(folder / "site.json", mixed)
    assert "must name a folder" in refusal(capsys, folder, tmp_path / "file")
    assert "the working folder" in refusal(capsys, folder, ".")
    assert "is not an export's" in refusal(capsys, folder, folder)
    assert "is not a policy's folder" in refusal(capsys, tmp_path, "c")
    assert "belongs to another policy" in refusal(capsys, mixed, "c")
    assert "not 10 s" in refusal(capsys, store(replace(weak_grid, step_hours=1 / 360)), "c")
    assert contents(tmp_path) == before


def test_numbers_keep_every_digit():
    values = {"a": np.array([0.1, 1e-45, 16777216, np.nan], "f4"), "b": [0.1 + 0.2, -np.inf, True]}
    assert " ".join(definition("t x", values).split()) == (
        "const t x = {.a = {0.1f, 1e-45f, 1.6777216e+07f, NAN}, "
        ".b = {0.30000000000000004, -INFINITY, 1}};"
    )
