"""Who wins: the command line, then a site's file, then the presets."""

import shutil

import pytest
import yaml

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten
from gridmimic.workflow.config.composing import CONF, compose
from gridmimic.workflow.config.stored import compose_from

# Each is at its default, and some preset sets it otherwise.
SITE = """
plant: paper
battery: {min_kwh: 1, max_kwh: 10, max_power_kw: 5, charge_efficiency: 0.95,
  discharge_efficiency: 0.95, self_discharge_kw: 0, wear_cost: 0.01}
grid: {max_power_kw: 12}
safety: {projection: grid_first}
tariff: {kind: spot, sell_discount: 0.2}
"""
KEYS = ("microgrid.plant", "safety.projection", "tariff.sell_discount")
OWN = ["paper", "grid_first", 0.2]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return f"microgrid={tmp_path}/site.yaml"


def values_in(config):
    return [dict(flatten(config))[key] for key in KEYS]


@pytest.mark.parametrize("experiment", [path.stem for path in CONF.glob("experiment/*.yaml")])
def test_a_site_file_wins_over_every_experiment(site, experiment):
    assert values_in(compose([site, f"experiment={experiment}"])) == OWN


def test_the_command_line_wins_also_with_the_presets_value(site):
    given = ["protected", "nearest", 1]
    overrides = [f"{key}={value}" for key, value in zip(KEYS, given, strict=True)]
    assert values_in(compose([*overrides, site, "experiment=site"])) == given


def test_a_site_file_wins_over_a_stored_runs_settings(site):
    stored = compose(["experiment=site", "safety.projection=nearest"])
    assert values_in(compose_from(stored, [])) == ["protected", "nearest", 1]
    assert values_in(compose_from(stored, [site])) == OWN


def test_a_site_found_by_name_wins_too_but_an_experiment_may_change_our_microgrid(tmp_path):
    conf = shutil.copytree(CONF, tmp_path / "conf")
    (conf / "microgrid/farm.yaml").write_text(SITE)
    (conf / "microgrid/barn.yaml").write_text("defaults: [farm, _self_]\nn_generators: 0")
    preset = yaml.safe_dump({"defaults": ["site", "_self_"], "microgrid": {"n_generators": 5}})
    (conf / "experiment/mine.yaml").write_text(f"# @package _global_\n{preset}")
    assert compose(["experiment=mine"], folder=conf)["microgrid"]["n_generators"] == 5
    barn = compose(["experiment=mine", "microgrid=barn"], "pipeline", conf)
    assert (values_in(barn), barn["microgrid"]["n_generators"]) == (OWN, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"battery": [1]}, "battery must be a section of keys, not"),
        ({"tariff": {"peak": [1]}}, "tariff.peak must be a section of keys, not"),
        ({"generators": {"min_kw": 1}}, "generators must be a list, not"),
        ({"grid": {"max_power_kw": "${"}}, "grid.max_power_kw has a"),
    ],
)
def test_a_wrong_shape_is_refused_with_the_file_and_the_key(site, tmp_path, change, message):
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(yaml.safe_load(SITE) | change))
    with pytest.raises(InputError, match=f"site.yaml: {message}"):
        compose([site])
