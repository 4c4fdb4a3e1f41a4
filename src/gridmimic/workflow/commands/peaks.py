"""`gridmimic peaks`: the peaks in a live controller's state, to see and to correct."""

import argparse
from pathlib import Path

from gridmimic.common.errors import InputError


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="gridmimic peaks",
        description="Show the peaks that a live controller has stored for each demand charge. "
        "To correct one, stop the controller first.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="a policy's folder, or its run's")
    add("--state", type=Path, metavar="FILE", required=True, help="the controller's state")
    add("--set", type=float, metavar="KW", help="make this the month's highest peak")
    add("--charge", type=int, default=1, metavar="N", help="of this charge (default: 1)")
    add("--months-ago", type=int, default=0, metavar="N", help="in a month that a ratchet keeps")
    arguments = parser.parse_args(argv)
    if not arguments.state.is_file():
        raise InputError(f"there is no state file {arguments.state}")

    from gridmimic.deployment.live import LiveController

    is_set = arguments.set is not None
    with LiveController(arguments.folder, arguments.state if is_set else None) as controller:
        if is_set:
            controller.correct_peak(arguments.set, arguments.charge, arguments.months_ago)
        else:
            controller.read_state(arguments.state)
        if not controller.policy.microgrid.demand_charges:
            print("This site has no demand charge.")
        elif not controller.peaks():
            print("The controller has had no reading yet.")
        for each in controller.peaks():
            print(
                "charge {charge} ({name}), {month}: highest {highest_kw:g} kW, "
                "billed on {billed_kw:g} kW, paid for up to {paid_kw:g} kW".format(**each)
            )
            if earlier_kw := ", ".join(f"{kw:g}" for kw in each["earlier_kw"]):
                print(f"  earlier months, the last one first: {earlier_kw} kW")
