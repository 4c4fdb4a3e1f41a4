import itertools
from collections import Counter
from pathlib import Path

import polars as pl

from command_line import CHECKOUT, documented
from gridmimic.common.sections import read_section
from gridmimic.paper.study.cells import distinct, plan_cells
from gridmimic.paper.study.design import StudySettings
from gridmimic.workflow.config.composing import CONF, compose


def study_settings(*overrides):
    return read_section(StudySettings, compose(overrides, "study")["study"], "study")


def plan(*overrides, data="a year"):
    def compose_cell(own):
        config = compose([*own, *overrides], "study")
        del config["study"]
        return config

    return plan_cells(study_settings(*overrides), compose_cell, data, Path("cells"))


def folders(cells, controller):
    return {cell.folder for cell in cells if cell.labels["controller"] == controller}


def test_the_default_study_has_the_papers_grid_with_the_nominal_cell_at_full_size():
    cells = plan()
    parts = {"scaling": 120, "sizes": 36, "ablation": 60, "defaults": 1, "final": 10}
    assert Counter(cell.part for cell in cells) == parts | {"forecasts": 2}
    assert len(distinct(cells)) == 229 - 4  # the paper's own size at seed 0 is in two parts
    for cell in cells[:120]:
        config, labels = cell.config, cell.labels
        point = (config["microgrid"]["n_generators"], config["expert"]["horizon"])
        assert point == (labels["n_generators"], labels["horizon"])
        assert config["policy"]["name"] == labels["controller"]
        assert (
            config["safety"]["kind"] == {"paper": "range", "default": "band"}[labels["microgrid"]]
        )
        limits = (config["dataset"]["n_train"], config["evaluation"]["n_scenarios"])
        assert (limits == (None, None)) == (point == (3, 12))
    assert [cell.config["tariff"]["kind"] for cell in cells[-12:-2]] == ["blocks"] * 5 + [
        "spot"
    ] * 5


def test_a_cell_keeps_its_folder_until_its_own_settings_or_the_data_change():
    quick = ("study=quick", "study.parts=[scaling]")
    cells = plan(*quick)
    moved = plan(*quick, "n_workers=1", "tracking.experiment=other", "policy.n_layer=6")
    assert folders(moved, "paper") == folders(cells, "paper")
    assert not folders(moved, "farsighted") & folders(cells, "farsighted")
    assert not folders(plan(*quick, data="another"), "paper") & folders(cells, "paper")


def test_a_microgrid_file_is_nominal_with_all_its_generators(tmp_path):
    site = tmp_path / "my site.yaml"
    site.write_text((CONF / "microgrid/default.yaml").read_text().replace("n_generators: 3\n", ""))
    cells = plan("study=quick", "study.parts=[scaling]", f"study.microgrids=['{site}']")
    nominal = {
        (c.labels["microgrid"], c.labels["n_generators"]) for c in cells if c.labels["nominal"]
    }
    assert nominal == {("my_site", 5)}


def test_the_commands_shown_have_valid_settings():
    for command in documented("study.md", "gridmimic study"):
        assert study_settings(*(word for word in command[2:] if word != "--report-only")).parts


def test_the_published_grid_is_complete():
    table = pl.read_csv(CHECKOUT / "docs/results/scaling.csv")
    controllers = ["expert", "baseline", "paper", "farsighted"]
    grid = itertools.product(["default", "paper"], range(1, 6), [12, 24, 36, 48], controllers)
    assert table.select("microgrid", "n_generators", "horizon", "controller").rows() == list(grid)
