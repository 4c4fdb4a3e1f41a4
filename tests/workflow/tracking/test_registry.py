"""A logged model: in any store, and on a machine without gridmimic."""

import json
import re
import sys
import sysconfig
import tarfile
from importlib.metadata import packages_distributions
from pathlib import Path
from types import SimpleNamespace

import pytest

from command_line import CHECKOUT, call
from gridmimic.workflow.tracking.registry import log_policy_model, model_of, register_model
from gridmimic.workflow.tracking.store import TrackingSettings, open_store

PARAMS = {"policy": "my/site.v2", "n_layer": 2, "n_neurons": 32, "seed": 0}


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("team")
    with tarfile.open(CHECKOUT / "tests/released/first.tar.xz") as archive:
        for name in ("policy.json", "weights.npz"):
            (folder / "policy").mkdir(exist_ok=True)
            stored = archive.extractfile(f"outputs/baseline/policy/{name}")
            (folder / "policy" / name).write_bytes(stored.read())
    store = open_store(TrackingSettings(f"sqlite:///{folder}/team.db"))
    with store.start_run("trained") as run:
        uri = log_policy_model(run, folder / "policy", PARAMS)
    model = store.client.get_logged_model(run.model_id)
    files = Path(model.artifact_location.removeprefix("file://"))
    return SimpleNamespace(folder=folder, store=store, run=run, uri=uri, model=model, files=files)


def test_a_model_is_registered_once_in_its_own_store_and_makes_no_other(logged, monkeypatch):
    monkeypatch.chdir(logged.folder)
    assert logged.model.name == "my_site_v2-2x32-seed0"
    for _ in range(2):
        assert register_model(logged.store, logged.uri, "best") == "models:/best/1"
    location = logged.store.client.get_model_version_download_uri("best", "1")
    tags = logged.store.client.get_logged_model(logged.model.model_id).tags
    assert json.loads(tags["mlflow.modelVersions"]) == [{"name": "best", "version": 1}]
    assert location == logged.model.artifact_location
    assert [path.name for path in logged.folder.glob("*.db")] == ["team.db"]


def test_a_deleted_model_is_logged_again_with_its_metrics(logged):
    store, policy = logged.store, logged.folder / "policy"
    with store.start_run("another") as run:
        first = log_policy_model(run, policy, PARAMS)
    assert model_of(store, run.id, policy, PARAMS, {}) == first
    store.client.delete_logged_model(run.model_id)
    second = model_of(store, run.id, policy, PARAMS, {"violations": 3})
    (metric,) = store.client.get_logged_model(second.removeprefix("models:/")).metrics
    assert (metric.key, metric.value) == ("violations", 3)


@pytest.mark.slow
def test_a_model_loads_with_its_requirements_alone_and_none_is_gridmimic(logged, tmp_path):
    required = set(re.findall(r"^[\w-]+", (logged.files / "requirements.txt").read_text(), re.M))
    assert "gridmimic" not in required
    assert "gridmimic" not in (logged.files / "conda.yaml").read_text()
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "gridmimic" not in package.name:
            (tmp_path / package.name).symlink_to(package)
    script = (
        "import json, sys, mlflow\n"
        "model = mlflow.pyfunc.load_model(sys.argv[1])\n"
        "ours = [m for name, m in sys.modules.items() if name.split('.')[0] == 'gridmimic']\n"
        "print(json.dumps([each.__file__ for each in ours]))"
    )
    done = call(tmp_path, sys.executable, "-S", "-c", script, logged.files, PYTHONPATH="")
    files = [Path(name) for name in json.loads(done.stdout)]
    assert all(path.is_relative_to(logged.files) for path in files)
    imported = {
        name
        for path in files
        for name in re.findall(r"^(?:from(?= \S+ import )|import) (\w+)", path.read_text(), re.M)
    }
    homes = packages_distributions()
    for name in imported - {"gridmimic", "llvmlite", *sys.stdlib_module_names}:  # Numba brings that
        assert required & {home.lower() for home in homes[name]}, name
