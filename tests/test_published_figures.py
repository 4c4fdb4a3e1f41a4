"""The manual's figures are those of the stored results."""

import shutil
import subprocess
import sys

import polars as pl
import pytest

from command_line import CHECKOUT


def publish(*words):
    command = [sys.executable, "-m", "benchmarks.publish", *map(str, words)]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=False)


def test_the_pages_have_the_stored_figures():
    ran = publish("--check")
    assert (ran.returncode, ran.stderr) == (0, "")


def test_a_changed_result_is_noticed_and_written_into_its_pages(tmp_path):
    shutil.copytree(CHECKOUT / "docs", tmp_path / "docs")
    shutil.copy(CHECKOUT / "README.md", tmp_path)
    path = tmp_path / "docs/results/sites.csv"
    pl.read_csv(path).with_columns(bill=12345.6).write_csv(path)

    ran = publish("--check", "--root", tmp_path)
    assert (ran.returncode, ran.stderr.split(": ")[1]) == (1, "results.md\n")
    assert publish("--root", tmp_path).returncode == 0
    assert "| 12,346 | 12,346 |" in (tmp_path / "docs/results.md").read_text()


@pytest.mark.parametrize("name", ["fleet", "sites", "scaling", "consecutive", "final"])
def test_no_stored_run_within_the_guarantee_broke_a_limit(name):
    assert pl.read_csv(CHECKOUT / f"docs/results/{name}.csv")["violations"].max() == 0
