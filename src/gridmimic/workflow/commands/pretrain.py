"""`gridmimic pretrain`: train one policy for all sites, on a folder of them."""

import argparse
import shlex
from pathlib import Path

from gridmimic.common.progress import stage
from gridmimic.workflow.commands.fleet import add_fleet_arguments

_EXAMPLES = """\
examples:
  gridmimic pretrain sites --out mine.npz                       every site under sites/
  gridmimic pretrain sites --out mine.npz --leave-out 'de_*'    so that those can test it
  gridmimic run experiment=site policy.pretrained=mine.npz ...  start from it

The folder is laid out as for `gridmimic fleet`. If a site has a test_from, no day from there on
is used. docs/pretraining.md explains the keys."""


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic pretrain",
        description="Clone the stochastic expert on sites made up from real ones, tune the "
        "network on their bills,\nand write its weights. The same command resumes after a kill.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_fleet_arguments(parser, keys="of conf/pretrain.yaml")
    parser.add_argument(
        "--out", type=Path, default=Path("pretrained.npz"), help="default: %(default)s"
    )
    options = parser.parse_intermixed_args(argv)

    with stage("loading", only_on_terminal=True):
        from gridmimic.workflow.config.hiding import without_password
        from gridmimic.workflow.runs.pretraining import pretrain_on

    overrides = list(map(without_password, options.overrides))
    done = pretrain_on(options.folder, options.out, options.leave_out, overrides)
    print(
        f"Wrote {options.out}: {done.network.n_weights:,} weights, from {len(done.sites)} sites. "
        f"Use it with policy.pretrained={shlex.quote(str(options.out))}"
    )
