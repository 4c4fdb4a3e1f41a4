import json
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from gridmimic import InputError, load_policy
from gridmimic.cli import main
from gridmimic.control.network.activations import ACTIVATIONS
from gridmimic.control.storage import save_policy


@pytest.fixture
def folder(tmp_path, random_policy):
    save_policy(random_policy(outlook=True), tmp_path / "policy")
    return tmp_path / "policy"


def test_a_loaded_policy_acts_as_the_saved_one(folder, random_policy, observe):
    saved = random_policy(outlook=True)
    for path in (folder, str(folder), folder.parent):
        loaded = load_policy(path)
        assert (loaded.microgrid, loaded.safety) == (saved.microgrid, saved.safety)
        assert np.hstack(loaded.act(observe())).tolist() == np.hstack(saved.act(observe())).tolist()


def test_acting_imports_no_torch(folder):
    code = (
        "import datetime, sys, gridmimic as g\n"
        "seen = g.Observation(500, [0] * 3, *[[1] * 288] * 4, datetime.datetime.now())\n"
        "g.load_policy(sys.argv[1]).act(seen)\n"
        "assert not {'torch', 'lightning', 'mlflow', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, folder], check=True)


@pytest.mark.parametrize("name", ["policy.json", "weights.npz"])
def test_a_cut_or_missing_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:-40])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        load_policy(folder)
    (folder / name).unlink()
    with pytest.raises(InputError, match=f"has no {name}"):
        load_policy(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_saved_by_a_windows_editor_loads(folder, encoding):
    path, layout = folder / "policy.json", load_policy(folder).layout
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load_policy(folder).layout == layout


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(format_version=9), "format version 9"),
        (lambda d: d["features"].update(version=2), "needs the features 'paper' in version 2"),
        (lambda d: d["decoder"].update(name="band"), "needs the decoder 'band' in version 1"),
        (lambda d: d["features"]["columns"].reverse(), "features.columns are not those of paper 1"),
        (lambda d: d.update(format_version=3), "'activation' is missing"),
        (lambda d: d.update(format_version=3, activation="elu"), "activation must be gelu or"),
        (lambda d: d.pop("safety"), "'safety' is missing"),
        (lambda d: d.update(projection="near"), "projection must be"),
        (lambda d: d["layout"].update(horizon=400), "horizon"),
        (lambda d: d["layout"].update(n_beta=4), "features"),
        (lambda d: d["layout"].update(outlook="no"), "outlook"),
        (lambda d: d["microgrid"]["generators"].pop(), "generators"),
        (lambda d: d["microgrid"]["battery"].update(min_kwh=9000), "min_kwh"),
    ],
)
def test_a_wrong_description_is_refused(folder, edit, message):
    description = json.loads((folder / "policy.json").read_text())
    edit(description)
    (folder / "policy.json").write_text(json.dumps(description))
    with pytest.raises(InputError, match=message):
        load_policy(folder)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_only_another_activation_than_gelu_needs_a_newer_reader(folder, random_policy, activation):
    save_policy(random_policy(activation=activation), folder)
    description = json.loads((folder / "policy.json").read_text())
    stored = description["format_version"], description.get("activation")
    assert stored == ((1, None) if activation == "gelu" else (3, activation))
    assert load_policy(folder).network.activation == activation


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_the_exported_network_agrees_in_onnxruntime(
    folder, random_policy, observe, capsys, activation
):
    save_policy(random_policy(outlook=True, activation=activation), folder)
    path = folder.parent / "network.onnx"
    main(["export", str(folder), "--out", str(path)])
    assert "still need the projection" in capsys.readouterr().out
    policy = load_policy(folder)
    features = np.array([policy.features(observe(soc_kwh=soc)) for soc in (120, 700, 1350)])
    (outputs,) = onnxruntime.InferenceSession(path).run(["outputs"], {"features": features})
    np.testing.assert_allclose(outputs, [policy.forward(row) for row in features], atol=0.01)


def test_exporting_what_is_no_policy_exits_with_2(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["export", str(tmp_path), "--out", str(tmp_path / "network.onnx")])
    assert "is not a policy's folder" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
