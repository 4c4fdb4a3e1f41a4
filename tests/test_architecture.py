"""Imports point one way, and each heavy library stays in its layer."""

import ast
import re
import sys
from pathlib import Path

import gridmimic
from command_line import CHECKOUT, call, code_blocks
from gridmimic.control.loop import simulate
from made_up import EXACT, flat_scenario
from support import default_microgrid

PACKAGE = Path(gridmimic.__file__).parent
# A layer may import only those before it. A module is in the innermost one that holds it.
LAYERS = [
    "compat",
    "common",
    "tariffs",
    "plant",
    "paper.conditions",
    "data.importing",
    "data",
    "forecasting",
    "expert",
    "control",
    "learning",
    "evaluation",
    "paper.stress",
    "deployment",
    "workflow.tracking",
    "workflow.config",
    "workflow.runs",
    "workflow.sweeps",
    "paper.study",
    "workflow.commands",
    "workflow.api",
    "cli",
    "__main__",
    "__init__",
]
HOMES = {
    **dict.fromkeys(
        ["hydra", "omegaconf", "mlflow", "optuna"], LAYERS[LAYERS.index("workflow.tracking") :]
    ),
    "torch": ("control", "learning"),  # `control` only as a user's own network first acts
    "lightning": ("learning",),
    **dict.fromkeys(["gurobipy", "highspy", "pyscipopt"], ("expert",)),
    "paho": ("deployment",),
}


def layer_of(parts):
    holders = (".".join(parts[:n]) for n in range(len(parts), 0, -1))
    return next(name for name in holders if name in LAYERS)


def imports():
    """Each import in the package, those inside functions too, with its file and layer."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, layer_of(parts), name.name.split(".")) for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (
                    (path, layer_of(parts), [*node.module.split("."), n.name]) for n in node.names
                )


def test_imports_point_one_way():
    own = [
        (path, layer, layer_of(name[1:]))
        for path, layer, name in imports()
        if name[0] == "gridmimic" and name[1:]
    ]
    assert len(own) > 100
    assert [(p, to) for p, layer, to in own if LAYERS.index(to) > LAYERS.index(layer)] == []


def test_each_heavy_library_stays_in_its_layer():
    heavy = [(path, layer, name[0]) for path, layer, name in imports() if name[0] in HOMES]
    assert {library for *_, library in heavy} == set(HOMES)
    assert [(path, library) for path, layer, library in heavy if layer not in HOMES[library]] == []


def test_help_starts_without_heavy_libraries(tmp_path):
    for command in ([], ["solve"], ["import"]):
        done = call(
            tmp_path, sys.executable, "-X", "importtime", "-m", "gridmimic", *command, "--help"
        )
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "argparse" in imported
        assert not imported & {"torch", "lightning", "mlflow", "numba"}


def test_every_path_on_the_architectures_page_exists():
    page = (CHECKOUT / "docs/architecture.md").read_text()
    paths = set(re.findall(r"`([\w/]+(?:/|\.py))`", page))
    assert len(paths) > 40
    known = [
        path.as_posix()
        for top in ("src", "tests", "conf", "benchmarks")
        for path in (CHECKOUT / top).rglob("*")
    ]
    known += [f"{CHECKOUT}/{top}" for top in ("tests", "conf", "benchmarks")]
    assert {
        path for path in paths if not any(each.endswith("/" + path.rstrip("/")) for each in known)
    } == set()


def test_the_pages_controller_runs_compiled_and_from_python():
    exec(*code_blocks("architecture.md", "python"), names := {"__name__": __name__})
    microgrid, seen = default_microgrid(), []
    controller = names["FixedImport"](microgrid, 1400)
    for on_step in (None, lambda observation, _: seen.append(observation)):
        run = simulate(controller, microgrid, flat_scenario(3), EXACT, on_step)
        assert run.battery_kw.tolist() == [-100] * 3
    assert len(seen) == 3
