"""Make a release's archive: a user's project folder as that release left it, on made-up data.

    git worktree add ../released d929c39  # or 6807120, for the second
    PYTHONPATH=$PWD/../released/src python tests/released/make_archive.py

An archive is a record of its release. Make it again only to add to it, and only with that commit.
Databases are stored as SQL, plots and locks are left out, and the names of this machine become
placeholders, which conftest.py fills in.
"""

# ruff: noqa: I001  (it would take the modules that have moved since for a third party)
import importlib
import inspect
import io
import json
import pkgutil
import re
import socket
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import chdir, closing
from pathlib import Path

import psutil

import gridmimic
import second_release
from gridmimic.experiments.case import load_case
from gridmimic.experiments.config import compose, flatten
from gridmimic.experiments.run import run_case
from gridmimic.experiments.settings import read_settings
from gridmimic.simulation.loop import simulate

HERE = Path(__file__).resolve().parent
RELEASE = Path(gridmimic.__file__).resolve().parents[2]

SMALL = [
    "data.n_days=10",
    "dataset.n_train=2",
    "dataset.n_validation=1",
    "evaluation.n_scenarios=2",
    "trainer.steps_per_epoch=20",
    "trainer.finetune_steps=4",
    "n_workers=1",
]
HOURLY = [*SMALL, "data.step_minutes=60", "trainer.max_steps=40"]
RUNS = {
    "baseline": ["data.step_minutes=30", "tariff=spot", "safety.projection=nearest"],
    "paper": ["microgrid=paper", "evaluation.n_scenarios=1", "evaluation.references=[]"],
    "farsighted": [
        "data.step_minutes=30",
        "policy.n_neurons=16",
        "evaluation.consecutive_runs=1",
        "evaluation.stress_scenarios=1",
    ],
}
SWEEP = ["sweep=paper", "experiment=quick", *HOURLY, "hydra.sweeper.n_jobs=1"]
STUDY = ["study=quick", *HOURLY, "study.n_jobs=1", "study.parts=[sizes]"]
# The half-finished sweep is the released notebook's own, so running that notebook resumes it.
COMMANDS = {
    "finished_sweep": [
        *SWEEP,
        "hydra.sweeper.study_name=STUDY",
        "hydra.sweeper.n_trials=1",
        "hydra.sweeper.n_seeds=1",
        "output_dir=outputs/finished-sweep",
    ],
    "killed_sweep": [
        *SWEEP,
        "hydra.sweeper.study_name=notebook",
        "hydra.sweeper.n_trials=3",
        "hydra.sweeper.n_seeds=0",
        "output_dir=outputs/killed-sweep",
    ],
    "finished_study": [*STUDY, "study.policies=[baseline]", "output_dir=outputs/finished-study"],
    "killed_study": [*STUDY, "study.policies=[baseline,paper]", "output_dir=outputs/killed-study"],
}
MODULES = [
    *(f"experiments.{name}" for name in ("case", "config", "settings", "stages", "evaluating")),
    *(f"experiments.{name}" for name in ("run", "store", "environment")),
    *(f"evaluation.{name}" for name in ("comparison", "style", "table")),
    "simulation.environment",
]
SUBCOMMANDS = ("solve", "import", "check", "export", "study", "ui")


def train(name):
    """A run, and what its policy did at every few steps of a test day."""
    overrides = [f"policy={name}", *SMALL, "trainer.max_steps=200", *RUNS[name]]
    case = load_case(read_settings(compose([*overrides, f"output_dir=outputs/{name}"])))
    result = run_case(case)
    steps = []

    def record(observation, action):
        series = ("generator_kw", "load_kw", "renewable_kw", "buy_price", "sell_price")
        seen = {key: getattr(observation, key).tolist() for key in series}
        seen |= {"soc_kwh": observation.soc_kwh, "time": observation.time.isoformat()}
        steps.append({"observation": seen, "action": [*action.generator_kw.tolist(), *action[1:]]})

    (day,) = case.scenarios("test", 1)
    policy = gridmimic.load_policy(result.folder)
    simulate(policy, case.microgrid, day, case.settings.forecast, record)
    return {"overrides": overrides, "run_id": result.run_id, "steps": steps[:: len(steps) // 12]}


def command(*arguments, kill_when=None):
    process = subprocess.Popen([sys.executable, "-m", "gridmimic", *arguments])
    if kill_when is None:
        assert process.wait() == 0
        return
    while not kill_when():
        assert process.poll() is None
        time.sleep(0.005)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for member in family:
        member.kill()
    psutil.wait_procs(family)


def programs():
    """The code of the notebooks, cell by cell, and of the manual, example by example."""
    found = {}
    for path in sorted(RELEASE.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        found[path.name] = ["".join(c["source"]) for c in cells if c["cell_type"] == "code"]
    for path in sorted(RELEASE.glob("docs/*.md")):
        if examples := re.findall(r"^```python\n(.*?)^```", path.read_text(), re.M | re.S):
            found[path.name] = examples
    return found


def parameters():
    """The parameters of each public function and class of the modules that users import."""
    members = {f"gridmimic:{name}": getattr(gridmimic, name) for name in gridmimic.__all__}
    for module in (importlib.import_module(f"gridmimic.{name}") for name in MODULES):
        for name, value in vars(module).items():
            if name[0] != "_" and getattr(value, "__module__", "") == module.__name__:
                members[f"{module.__name__}:{name}"] = value
    del members["gridmimic:InputError"]  # a built-in's signature
    return {name: list(inspect.signature(value).parameters) for name, value in members.items()}


def modules():
    """Each module's own public functions and classes, also by the paths of the release before."""
    from gridmimic.released import MOVED_MODULES, MOVED_NAMES

    paths = [each.name for each in pkgutil.walk_packages(gridmimic.__path__, "gridmimic.")]
    found = {}
    for path in {*paths, *(f"gridmimic.{old}" for old in MOVED_MODULES)} - {"gridmimic.__main__"}:
        module = importlib.import_module(path)
        found[path] = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and getattr(value, "__module__", "") == module.__name__
        ]
    earlier = {
        "modules": list(MOVED_MODULES),
        "names": {k: list(v) for k, v in MOVED_NAMES.items()},
    }
    return {"modules": dict(sorted(found.items())), "earlier_paths": earlier}


def surface(subcommands):
    found = {"programs": programs(), "parameters": parameters(), "flags": flags(subcommands)}
    return found | {"configurations": configurations()}


def flags(subcommands):
    found = {}
    for name in subcommands:
        text = subprocess.check_output([sys.executable, "-m", "gridmimic", name, "-h"], text=True)
        found[name] = sorted(set(re.findall(r"(?<=[ \[])--[a-z-]+", text.partition("\n\n")[0])))
    return found


def configurations():
    """Every key and its value, for each option of each group."""
    choices = [("config", []), ("study", []), ("study", ["study=quick"]), ("pipeline", [])]
    for path in sorted(RELEASE.glob("conf/*/*.yaml")):
        if path.parent.name == "pipeline":
            choices.append(("pipeline", [f"experiment={path.stem}"]))
        elif path.parent.name != "study":
            extra = ["data.path=profile.csv"] if path.stem == "file" else []
            choices.append(("config", [f"{path.parent.name}={path.stem}", *extra]))
    found = []
    for name, choice in choices:
        values = dict(flatten(compose([*choice, "output_dir=out"], name)))
        found.append({"name": name, "choice": choice, "values": values})
    return found


def dump(database):
    with closing(sqlite3.connect(database)) as connection:
        if database.name == "mlflow.db":
            connection.execute("UPDATE tags SET value = '@HOST@' WHERE key = 'gridmimic.host'")
        return "\n".join(connection.iterdump()).encode()


def anonymous(data, folder):
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return data
    text = text.replace(str(folder), "@FOLDER@").replace(str(RELEASE), "@CHECKOUT@")
    text = re.sub(r"(gridmimic @ file://)\S+", r"\1@CHECKOUT@", text)
    text = re.sub(rf"{tempfile.gettempdir()}/\w+", "@FOLDER@/scratch", text)
    assert not re.search(rf"\b{re.escape(socket.gethostname())}\b", text)
    return text.encode()


def pack(folder, release):
    with tarfile.open(HERE / f"{release}.tar.xz", "w:xz") as archive:
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder).as_posix()
            if path.is_dir() or re.search(r"\.png$|\.lock$|\.locks/|\.pyc$|\.db-", name):
                continue
            name, data = (f"{name}.sql", dump(path)) if name[-3:] == ".db" else (name, None)
            data = anonymous(data or path.read_bytes(), folder)
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


def fill_first():
    record = {"runs": {name: train(name) for name in RUNS}, "commands": COMMANDS}
    Path("record.json").write_text(json.dumps(record | surface(SUBCOMMANDS)))

    command("run", "-m", *COMMANDS["finished_sweep"])
    command("study", *COMMANDS["finished_study"])
    command(
        "study",
        *COMMANDS["killed_study"],
        kill_when=lambda: any(Path("outputs/killed-study").glob("cells/paper-*/config.yaml")),
    )
    second_trial = Path("outputs/killed-sweep/trial-001/config.yaml")
    command("run", "-m", *COMMANDS["killed_sweep"], kill_when=second_trial.exists)


def fill_second():
    record = {"sites": second_release.sites(), **surface([*SUBCOMMANDS, "evaluate", "control"])}
    manual = (RELEASE / "docs/controller.md").read_text()
    (record["firmware"],) = re.findall(r"^```c\n(.*?)^```", manual, re.M | re.S)
    Path("record.json").write_text(json.dumps(record | modules()))


RELEASES = {"d929c39": ("first", fill_first), "6807120": ("second", fill_second)}

if __name__ == "__main__":
    commit = subprocess.check_output(["git", "-C", RELEASE, "rev-parse", "HEAD"], text=True)[:7]
    if commit not in RELEASES:
        sys.exit(f"PYTHONPATH must name the src/ of commit {' or '.join(RELEASES)}")
    release, fill = RELEASES[commit]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        fill()
        pack(Path(scratch).resolve(), release)
