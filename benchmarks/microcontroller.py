"""Exported controllers on an emulated Cortex-M4: their memory, and the instructions of a step.

    python benchmarks/microcontroller.py FOLDER... [--csv FILE]

Each folder is a site policy's, or its run's. The firmware is linked for 128 kB of flash and 32 kB
of RAM, and gets four weeks of made-up history. Then it runs a day of a closed loop, and each action
must be that of the live controller in Python. It needs the packages that .ci/run lists.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from gridmimic import LiveController
from gridmimic.common.files import write_csv
from gridmimic.deployment.c_export.export import export_c

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from c_builds import answer_row, are_near
from c_lines import closed_loop_lines
from cortex_m4 import emulate


def measure(folder: Path) -> dict:
    controller = LiveController(folder)
    policy, size_kw = controller.policy, controller.policy.layout.power_scale_kw
    n_steps = round(24 / policy.microgrid.step_hours)
    lines, answers = closed_loop_lines(controller, size_kw, 28 * n_steps, n_steps)
    with tempfile.TemporaryDirectory() as scratch:
        export_c(folder, Path(scratch) / "c")
        ran = emulate(Path(scratch) / "c", policy, map(json.loads, lines), Path(scratch))
    expected = np.array(list(map(answer_row, answers)))
    assert are_near(ran.actions, expected, 1e-4 * size_kw).all()
    assert not ran.faults.any()
    return {
        "controller": folder.resolve().name,
        "flash_bytes": ran.flash_bytes,
        "ram_bytes": ran.static_bytes + ran.stack_bytes,
        "state_bytes": ran.state_bytes,
        "stack_bytes": ran.stack_bytes,
        "mean_instructions": round(ran.instructions.mean()),
        "most_instructions": round(ran.instructions.max()),
        "most_apart_kw": float(f"{np.abs(ran.actions[:, :-2] - expected[:, :-2]).max():.2g}"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    table = pl.DataFrame(list(map(measure, arguments.folders)))
    print(table.write_csv(), end="")
    if arguments.csv:
        write_csv(table, arguments.csv)


if __name__ == "__main__":
    main()
