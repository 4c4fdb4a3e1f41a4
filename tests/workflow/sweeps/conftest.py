import logging
from types import SimpleNamespace

import pytest

from command_line import TINY, call

# 1e30 diverges, and -1 is refused when its trial starts.
FOUR_TRIALS = (
    "sweep=paper",
    *TINY,
    "hydra.sweeper.params=null",
    "trainer.learning_rate=0.01,1e30,-1,0.02",
    "hydra.sweeper.study_name=four",
    "hydra.sweeper.n_seeds=1",
    "output_dir=out",
)


@pytest.fixture(autouse=True)
def own_logging(monkeypatch):
    """Hydra, called in this process, would leave a handler on a closed capture."""
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """A finished sweep on two workers. Tests may read it, but not change it."""
    folder = tmp_path_factory.mktemp("sweep")
    done = call(folder, "gridmimic", "run", "-m", *FOUR_TRIALS)
    return SimpleNamespace(folder=folder, overrides=FOUR_TRIALS, stdout=done.stdout)
