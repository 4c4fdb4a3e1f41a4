"""The live controller on dirty streams, from `faults.py`, and the service, from `serve.py`."""

import polars as pl
from benchmarks.publish.stored import Stored, number, table


def clean_streams(stored: Stored) -> str:
    clean = stored.frame("faults", fault="none")
    rates = clean["warnings"] / clean["months"]
    return (
        f"On clean readings, no bill is further than {clean['cost'].abs().max():.2%} of its saving "
        f"from the backtest's. There are {clean['warnings'].sum() / clean['months'].sum():.2f} "
        f"warnings a month, and {rates.max():.2f} on the worst site, clock changes aside."
    )


def fault_costs(stored: Stored) -> str:
    frame = stored.frame("faults").filter(pl.col("fault") != "none")
    rows = []
    for (fault,), runs in frame.group_by("fault", maintain_order=True):
        costs = [runs.filter(inverter=each)["cost"] for each in ("band", "set_point")]
        shares = [round(share, 3) + 0.0 for cost in costs for share in (cost.mean(), cost.max())]
        rows.append([fault[0].upper() + fault[1:], *(number(share, ".1%") for share in shares)])
    return table(["Fault", "With a band", "Worst site", "With a set-point", "Worst site"], rows)


def drift_checks(stored: Stored) -> str:
    clean = stored.frame("faults", fault="none")
    return (
        f"Run at each month's end on the clean logs, `drift` called for retraining in "
        f"{clean['retrainings'].sum()} of {clean['checks'].sum()} months."
    )


def serve_memory(stored: Stored) -> str:
    row = stored.row("serve")
    return (
        f"Over {row['messages']:,} messages, its memory was {row['first_mb']:.1f} MB after a tenth "
        f"of them, and {row['last_mb']:.1f} MB at the end."
    )


FIGURES = (clean_streams, fault_costs, drift_checks, serve_memory)
