"""Mistakes are named before any trial starts, and the manual's commands hold none."""

import socket

import pytest

from command_line import TINY, documented
from gridmimic.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture
def taken_port():
    """Bound, so that nothing else listens there, but refusing connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit, match="2"):
        main(list(arguments))
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("hydra.sweeper.n_trials=0", "hydra.sweeper.n_trials must be at least 1"),
        ("hydra.sweeper.n_trial=3", "unknown key hydra.sweeper.n_trial"),
        ("hydra.sweeper.params=null", "nothing to search"),
        ("hydra.sweeper.objectives=[n_weights]", "hydra.sweeper.objectives must be"),
        ("hydra.sweeper.storage=sqlite:///mlflow.db", "Optuna needs its own"),
        ("hydra.sweeper.storage=sqlite://", "cannot be in memory"),
        ("policy.n_layers=1,2", "did you mean policy.n_layer?"),
        ("policy.n_layer=interval(1,4)", "policy.n_layer must be of type integer"),
        ("policy.n_layer=int(interval(4,1))", "cannot search policy.n_layer"),
        ("tracking.uri=http://127.0.0.1:PORT", "cannot use the MLflow store"),
        ("hydra.sweeper.storage=postgresql://me:secret@127.0.0.1:PORT/x", "me:***@"),
    ],
)
def test_a_mistake_in_a_search_is_named_before_any_work(
    tmp_path, capsys, taken_port, override, message
):
    override = override.replace("PORT", str(taken_port))
    line = refusal(capsys, "run", "-m", "sweep=paper", *TINY, override)
    assert message in line
    assert "secret" not in line
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_the_ui_says_why_it_cannot_start(tmp_path, capsys, monkeypatch, taken_port):
    assert f"cannot listen on port {taken_port}" in refusal(capsys, "ui", f"--port={taken_port}")
    assert "--port must be" in refusal(capsys, "ui", "--port=70000")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = f"--port={free.getsockname()[1]}"
    assert "mlflow.db: start this in the folder of your runs" in refusal(capsys, "ui", port)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{taken_port}")
    assert "a UI of its own" in refusal(capsys, "ui", port)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    documented("sweeps.md", "gridmimic run"),
)
def test_the_manuals_commands_get_as_far_as_their_first_job(command, monkeypatch, capsys):
    class Reached(BaseException):
        pass

    def stop(*_, **__):
        raise Reached

    # A search or a grid gets as far as its stores, a dataset as far as its launcher.
    monkeypatch.setattr("gridmimic.workflow.sweeps.search.open_store", stop)
    monkeypatch.setattr("gridmimic.workflow.sweeps.launching.Multirun.launch", stop)
    monkeypatch.setattr("gridmimic.workflow.sweeps.grid.open_store", stop)
    overrides = [word.replace("$OPTUNA_STORAGE", "sqlite:///optuna.db") for word in command[1:]]
    with pytest.raises(Reached):
        main([*overrides, "data.n_days=10"])
    assert "warning" not in capsys.readouterr().err
