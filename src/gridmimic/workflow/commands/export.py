"""`gridmimic export`: a trained controller as C, or its network as ONNX."""

import argparse
import shlex
from pathlib import Path

from gridmimic.common.errors import InputError


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic export",
        description="Write a trained controller's network as ONNX, or the whole controller as C99. "
        "The ONNX model holds neither the features nor the projection, so its outputs are not safe "
        "to apply as they are. The C holds all of it, and needs no heap.",
    )
    parser.add_argument("policy", type=Path, help="a policy's folder, or its run's")
    parser.add_argument("--format", choices=("onnx", "c"), default="onnx", help="default: onnx")
    parser.add_argument(
        "--out",
        type=Path,
        help="a file for ONNX (default: policy.onnx), or a folder for C (default: policy-c)",
    )
    arguments = parser.parse_args(argv)
    if arguments.format == "c":
        _write_c(arguments.policy, arguments.out or Path("policy-c"))
    else:
        _write_onnx(arguments.policy, arguments.out or Path("policy.onnx"))


def _write_c(folder: Path, out: Path) -> None:
    from gridmimic.deployment.c_export.export import export_c

    export_c(folder, out)
    print(
        f"Wrote {out}. `make -C {shlex.quote(str(out))}` builds the program `control`; "
        "for firmware, start from gridmimic.h."
    )


def _write_onnx(folder: Path, out: Path) -> None:
    if out.is_dir():
        raise InputError(f"--out must name a file, but {out} is a folder")

    from gridmimic.control.storage import load_policy
    from gridmimic.deployment.onnx_export import export_onnx

    policy = load_policy(folder)
    export_onnx(policy, out)
    print(
        f"Wrote {out}: {policy.layout.n_features} features to {policy.layout.n_outputs} "
        "outputs. They still need the projection to be safe."
    )
