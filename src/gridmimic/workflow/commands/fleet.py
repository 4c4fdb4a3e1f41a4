"""`gridmimic fleet`: `gridmimic run -m` on every site of a folder."""

import argparse
import hashlib
import re
from pathlib import Path

from gridmimic.common.errors import InputError

_EXAMPLES = """\
examples:
  gridmimic fleet sites                                 train and score every site, on all cores
  gridmimic fleet sites trainer=none                    the pretrained policy as it is
  gridmimic fleet sites microgrid.inverter=band,set_point seed=0,1,2
  gridmimic fleet sites hydra/launcher=submitit_slurm   on Slurm
  gridmimic fleet sites sweep=fleet                     search for the best mean validation score

A site is a folder with a site.yaml, or a site file that names its data. docs/fleets.md has more."""
_SITES_OWN = ("microgrid", "data", "data.path")
_SAME_FLEET = ("hydra", "n_workers", "cache_dir", "tracking")


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic fleet",
        description="Run every site of a folder, and end with one table and one picture of their "
        "scores.\nThe same command goes on after a kill, and runs only the sites that changed.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_fleet_arguments(parser, keys="as for `gridmimic run`")
    options = parser.parse_intermixed_args(argv)

    from gridmimic.workflow.commands import run
    from gridmimic.workflow.config.overrides import key_of, spell

    keys = list(map(key_of, options.overrides))
    if taken := [key for key in keys if key in _SITES_OWN]:
        raise InputError(f"{taken[0]} cannot be set here: each site has its own")
    usual = {"experiment": "site", "data": "file", "hydra/launcher": "joblib"}
    if "sweep" not in keys:
        own = [item for item in options.overrides if not key_of(item).startswith(_SAME_FLEET)]
        usual |= {"hydra/sweeper": "fleet", "output_dir": _usual_folder(options.folder, own)}
    sites = [f"++hydra.sweeper.sites={spell(str(options.folder))}"]
    sites += [f"++hydra.sweeper.leave_out={spell(options.leave_out)}"]
    first = [f"{key}={value}" for key, value in usual.items() if key not in keys]
    run.main(["-m", *first, *sites, *options.overrides])


def add_fleet_arguments(parser: argparse.ArgumentParser, keys: str) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="with the sites")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help=keys)
    parser.add_argument(
        "--leave-out",
        action="append",
        default=[],
        metavar="NAME",
        help="a site, or a pattern; may repeat",
    )


def _usual_folder(sites: Path, overrides: list[str]) -> str:
    """The same for the same command, which so resumes."""
    digest = hashlib.sha256(ascii([sites.resolve(), sorted(overrides)]).encode()).hexdigest()
    return f"outputs/fleet-{re.sub(r'[^A-Za-z0-9_-]', '_', sites.resolve().name)}-{digest[:6]}"
