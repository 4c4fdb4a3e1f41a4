"""`gridmimic export`: a trained controller's network as ONNX."""

import argparse
from pathlib import Path

from gridmimic.errors import InputError


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic export",
        description="Write a trained controller's network as ONNX. The model holds neither the "
        "features nor the projection, so its outputs are not safe to apply as they are.",
    )
    parser.add_argument("policy", type=Path, help="a policy's folder, or its run's")
    parser.add_argument(
        "--out", type=Path, default=Path("policy.onnx"), help="default: %(default)s"
    )
    arguments = parser.parse_args(argv)
    if arguments.out.is_dir():
        raise InputError(f"--out must name a file, but {arguments.out} is a folder")

    from gridmimic.deployment.onnx_export import export_onnx
    from gridmimic.policy.storage import load_policy

    policy = load_policy(arguments.policy)
    export_onnx(policy, arguments.out)
    print(
        f"Wrote {arguments.out}: {policy.layout.n_features} features to {policy.layout.n_outputs} "
        "outputs. They still need the projection to be safe."
    )
