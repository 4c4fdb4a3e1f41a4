"""A path is text, and the released spellings keep their meaning."""

import shutil
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from gridmimic.common.errors import InputError
from gridmimic.workflow.commands.run import main
from gridmimic.workflow.config.composing import CONF, compose
from gridmimic.workflow.config.overrides import as_override_list
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.config.site_files import register_files
from gridmimic.workflow.config.stored import compose_from
from gridmimic.workflow.sweeps.grid import grid_jobs


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["Bob's Größe (1), [2]", '${seed} a=b\\${c} "d"', "1.10"])
def test_a_path_is_text_as_typed_in_a_dictionary_and_when_stored(name):
    Path(name).mkdir()
    Path(f"{name}.db").touch()
    shutil.copy(CONF / "microgrid/island.yaml", f"{name}.yaml")
    paths = dict.fromkeys(("data.path", "output_dir", "cache_dir"), name)
    paths |= {"microgrid": f"{name}.yaml", "tracking.uri": f"sqlite:///{name}.db"}
    typed = compose(["data=file", *(f"{key}={path}" for key, path in paths.items())])
    settings = read_settings(typed)
    assert {*settings.data.path, settings.output_dir, settings.cache_dir} == {Path(name)}
    assert settings.tracking.uri == paths["tracking.uri"]
    assert settings.site.hourly.grid.max_power_kw == 0
    assert compose(as_override_list({"data": "file"} | paths)) == typed
    assert compose_from(yaml.safe_load(yaml.safe_dump(typed)), []) == typed


def test_a_new_folder_is_text_too_but_for_interpolations_and_the_home_folder():
    names = ["output_dir=Bob's (1), ${new}", "cache_dir=~/${policy.name} (${seed})", "seed=7"]
    settings = read_settings(compose(names))
    assert settings.output_dir == Path("Bob's (1), ${new}")
    assert settings.cache_dir == Path.home() / "farsighted (7)"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("data.path=a (1).csv,Bob's.csv", ["a (1).csv", "Bob's.csv"]),
        ("data.path='a,b.csv',c\\,d\\ \\(1\\).csv", ["a,b.csv", "c,d (1).csv"]),
        ("data.path=[a (1).csv,'b],.csv'],[c.csv]", [["a (1).csv", "b],.csv"], ["c.csv"]]),
        ("data.path=choice(a.csv,b.csv)", ["a.csv", "b.csv"]),
        ("cache_dir=a,007", ["a", "007"]),
    ],
)
def test_a_grid_over_paths_has_a_job_for_each(typed, meant):
    jobs = grid_jobs([register_files(typed, ["-m"])])
    parsed = OverridesParser.create().parse_overrides([override for (override,) in jobs])
    assert [override.value() for override in parsed] == meant


@pytest.mark.parametrize(
    ("flags", "message"),
    [("-m --cfg job", "--multirun and --cfg exclude"), ("--resolve", "--resolve needs --cfg")],
)
def test_flags_that_do_not_go_together_are_refused(flags, message):
    with pytest.raises(InputError, match=message):
        main(flags.split())
