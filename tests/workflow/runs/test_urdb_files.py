"""A URDB file lies outside the configuration, yet what depends on it must follow its content."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

from command_line import CHECKOUT
from gridmimic.common.errors import InputError
from gridmimic.workflow.commands import dvc_stages
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.identity import identity


def write_rate(path, price):
    hours = [[0] * 24] * 12
    schedules = {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    Path(path).write_text(json.dumps({"energyratestructure": [[{"rate": price}]]} | schedules))


def configured(path):
    """As under `dvc exp run`, which has composed params.yaml already."""
    overrides = ["experiment=site", "tariff=urdb", f"tariff.urdb={path}"]
    Path("params.yaml").write_text(yaml.safe_dump(compose(overrides, "pipeline", Path("conf"))))
    dvc_stages.configure()
    return yaml.safe_load(Path("params.yaml").read_text())["tariff"]


def test_dvc_sees_an_edit_to_it_and_refuses_one_that_it_cannot_watch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(CHECKOUT / "conf", "conf")
    write_rate("conf/microgrid/rate.json", 0.1)
    before = configured("rate.json")
    assert before["urdb"] == "conf/microgrid/rate.json"
    assert configured(tmp_path / "conf/microgrid/rate.json") == before
    write_rate("conf/microgrid/rate.json", 0.2)
    assert configured("rate.json") != before
    write_rate("elsewhere.json", 0.2)
    with pytest.raises(InputError, match=r"move or copy elsewhere\.json there"):
        configured("elsewhere.json")


def test_a_sweep_knows_it_by_its_content_and_not_by_its_place(tmp_path):
    found = []
    for name, price in (("a.json", 0.1), ("b.json", 0.1), ("b.json", 0.2)):
        write_rate(tmp_path / name, price)
        found.append(identity(compose(["tariff=urdb", f"tariff.urdb={tmp_path / name}"])))
    assert found[0] == found[1] != found[2]
