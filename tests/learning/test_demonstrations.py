import json
import multiprocessing
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from gridmimic.common.errors import InputError
from gridmimic.expert.expert import Expert
from gridmimic.learning.dataset import open_dataset
from gridmimic.learning.demonstrations import (
    build_demonstrations,
    build_shard,
    dataset_digest,
)
from gridmimic.learning.examples import read_table
from gridmimic.learning.layouts import make_layout
from gridmimic.learning.recipe import DemonstrationSettings, NoiseSettings, PolicySettings
from gridmimic.plant.parameters import Grid
from gridmimic.plant.records import Ahead
from gridmimic.plant.signals import Action, Observation
from gridmimic.plant.step import Plant
from support import BAND, default_microgrid


def rows(dataset):
    return pl.concat(dataset.shards())


def test_rows_hold_the_experts_answer_and_the_action_that_moved_the_plant(world):
    dataset = world.build(world.task, world.validation)
    table = rows(dataset)
    expert, plant = Expert(world.task.microgrid, BAND, 12), Plant(world.task.microgrid)
    for index in range(0, 280, 20):
        row, following = table.row(index, named=True), table["state"][index + 1].to_list()
        seen = Observation(
            row["state"][0], row["state"][1:], *(row[name] for name in Ahead._fields)
        )
        np.testing.assert_allclose(np.hstack(expert.solve(seen).action), row["expert"])
        action = Action(np.array(row["applied"][:3]), *row["applied"][3:])
        truth = row["true_load_kw"], row["true_renewable_kw"]
        outcome = plant.step(seen.soc_kwh, seen.generator_kw, action, *truth, 0.0, 0.0)
        assert [outcome.soc_kwh, *action.generator_kw] == pytest.approx(following)
    noise = table["applied"].to_numpy() - table["expert"].to_numpy()
    assert 10 < noise[:, 3].std() < 60
    assert np.abs(noise[:, 4]).max() < 1e-9
    paths = sum(count for key, count in dataset.summary.items() if key.startswith("path_"))
    assert paths == dataset.summary["rows"] == 3 * 288


def test_the_files_do_not_depend_on_the_workers(world, tmp_path):
    one = world.build(world.task, world.train)
    two = build_demonstrations(tmp_path, world.task, world.train, n_workers=2)
    assert rows(one).equals(rows(two))
    assert (one.digest, one.summary) == (two.digest, two.summary)


def test_a_killed_build_goes_on_from_its_finished_shards(world, tmp_path):
    builder = multiprocessing.get_context("spawn").Process(
        target=build_demonstrations, args=(tmp_path, world.task, world.train, 1)
    )
    first = tmp_path / dataset_digest(world.task, world.train) / "shard-00000.parquet"
    builder.start()
    while builder.is_alive() and not first.exists():
        time.sleep(0.005)
    builder.kill()
    builder.join()
    kept = first.stat().st_ino
    with pytest.raises(InputError, match="not a finished dataset"):
        open_dataset(first.parent)
    resumed = build_demonstrations(tmp_path, world.task, world.train, 1)
    assert rows(resumed).equals(rows(world.build(world.task, world.train)))
    assert first.stat().st_ino == kept


def test_builders_share_the_work_and_ignore_half_written_shards(world, tmp_path):
    build_shard(tmp_path, world.task, world.train, 2)
    folder = tmp_path / dataset_digest(world.task, world.train)
    (folder / ".0123.partial.parquet").write_bytes(b"PAR1")
    kept = (folder / "shard-00002.parquet").stat().st_ino
    # Two builders at once, as in a parallel sweep.
    with ThreadPoolExecutor() as pool:
        builds = [
            pool.submit(build_demonstrations, tmp_path, world.task, world.train, 1)
            for _ in range(2)
        ]
    for build in builds:
        assert rows(build.result()).equals(rows(world.build(world.task, world.train)))
    assert (folder / "shard-00002.parquet").stat().st_ino == kept
    assert len(list(folder.iterdir())) == 3 + 1


def test_the_digest_follows_what_decides_the_rows(world):
    task, scenarios = world.task, world.validation
    battery = task.microgrid.battery

    def with_minimum(min_kwh):
        microgrid = replace(task.microgrid, battery=replace(battery, min_kwh=min_kwh))
        return dataset_digest(replace(task, microgrid=microgrid), scenarios)

    digests = {
        with_minimum(120),
        with_minimum(400),
        dataset_digest(replace(task, seed=1), scenarios),
        dataset_digest(replace(task, settings=DemonstrationSettings()), scenarios),
        dataset_digest(task, scenarios[:2]),
        dataset_digest(task, [replace(each, load_kw=each.load_kw + 1) for each in scenarios]),
    }
    assert len(digests) == 6
    assert with_minimum(120.0) == with_minimum(120)
    spelt_out = DemonstrationSettings(NoiseSettings(30, 30, correlation=-0.0))
    assert dataset_digest(replace(task, settings=spelt_out), scenarios) == with_minimum(120)


def test_a_copy_opens_from_its_folder_and_damage_is_named(world, tmp_path):
    dataset = world.build(world.task, world.validation)
    copy = shutil.copytree(dataset.folder, tmp_path / "copy [1]")
    assert open_dataset(copy) == replace(dataset, folder=copy)
    assert rows(open_dataset(copy)).equals(rows(dataset))
    (copy / "shard-00000.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"shard-00000\.parquet is missing or damaged"):
        rows(open_dataset(copy))
    (copy / "manifest.json").write_text(json.dumps({"format_version": 9}))
    with pytest.raises(InputError, match="format version 9"):
        open_dataset(copy)


def test_infeasible_steps_are_counted_and_never_become_labels(world):
    scenario = replace(world.validation[1], n_steps=31, load_kw=world.validation[1].load_kw.copy())
    scenario.load_kw[30] = 20_000
    task = replace(world.task, microgrid=replace(default_microgrid(0), grid=Grid(6000)))
    dataset = world.build(task, [scenario])
    assert dataset.summary["infeasible_steps"] == 12
    layout = make_layout(dataset, PolicySettings())
    examples = read_table(dataset.read_shard(0), task, layout, "applied")[0]
    assert len(examples.labels) == 31 - 12
    assert examples.features.max() < 6000
    unsolved = dataset.read_shard(0).filter(~pl.col("solved"))
    for output in ("action", "battery"):
        layout = make_layout(dataset, PolicySettings(output=output))
        assert read_table(unsolved, task, layout, "applied")[0].low.shape == (0, layout.n_outputs)
