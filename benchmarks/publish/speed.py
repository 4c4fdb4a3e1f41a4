"""Times and sizes, from the benchmarks that each function names."""

from benchmarks.publish.stored import Stored, span, table, three_digits


def solver_families(stored: Stored) -> str:
    """`expert.py families`"""
    frame = stored.frame("solver")
    titles = {
        "mean_ms": "Ours, ms",
        "p99_ms": "99%",
        "peer_mean_ms": "Peer, ms",
        "peer_p99_ms": "99%",
        "ratio": "Times faster",
        "ratio_inside": "Calls alone",
        "loop_mean_ms": "In the loop, ms",
        "ratio_loop": "Loop against calls",
    }
    rows = [
        [row["family"], row["plant"], row["peer"].split(",")[0]]
        + [three_digits(row[key]) if row[key] is not None else "" for key in titles]
        for row in frame.to_dicts()
    ]
    return table(["Family", "Plant", "Peer", *titles.values()], rows, 3)


def solver_range(stored: Stored) -> str:
    ratios = stored.frame("solver")["ratio"]
    return f"{three_digits(min(ratios))} to {three_digits(max(ratios))}"


def controller_times(stored: Stored) -> str:
    """`controller.py`"""
    rows = [
        [row["controller"], row["build"], f"{row['weights']:,}" if row["weights"] else ""]
        + [three_digits(row[key]) for key in ("mean_us", "p99_us", "times_faster")]
        for row in stored.frame("controller").to_dicts()
    ]
    return table(["Controller", "Run from", "Weights", "Mean, µs", "99%", "Times faster"], rows, 2)


def controller_in_c(stored: Stored) -> str:
    return three_digits(stored.row("controller", controller="farsighted", build="C")["mean_us"])


def live_answers(stored: Stored) -> str:
    """`control.py`"""
    row = stored.row("control")
    return (
        f"Over {row['lines']:,} lines, the median answer took {row['median_us']:,.0f} µs and the "
        f"99th percentile {row['p99_us']:,.0f} µs. Memory was {row['first_mb']:.1f} MB after a "
        f"tenth of them, and {row['last_mb']:.1f} MB at the end."
    )


def microcontroller(stored: Stored) -> str:
    """`microcontroller.py`"""
    rows = [
        [f"`{row['controller']}`"]
        + [f"{row[key] / 1000:.1f}" for key in ("flash_bytes", "ram_bytes")]
        + [three_digits(row[key]) for key in ("mean_instructions", "most_instructions")]
        for row in stored.frame("microcontroller").to_dicts()
    ]
    return table(["Site", "Flash, kB", "RAM, kB", "Instructions a step", "At most"], rows)


def first_run(stored: Stored) -> str:
    """`first_run.py`"""
    before, after = (
        span(stored.frame("first-run", revision=name)["seconds"], ".0f")
        for name in ("before", "after")
    )
    return f"{after} s, where the previous release takes {before} s"


def contract_times(stored: Stored) -> str:
    """`contracts.py`"""
    frame = stored.frame("contract-times")
    return span(frame["seconds"] / frame["one_peak_seconds"], ".2f")


FIGURES = (
    contract_times,
    solver_families,
    solver_range,
    controller_times,
    controller_in_c,
    live_answers,
    microcontroller,
    first_run,
)
