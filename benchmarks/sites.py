"""Bills on real sites: `experiment=site` at its defaults, over several seeds.

    python benchmarks/sites.py SITE_FOLDER... [--seeds 5] [--csv FILE] [--set KEY=VALUE ...]
        [--unmeasured NAME] [--later NAME FROM UNTIL]

A site's folder has `profile.csv`, `site.yaml` and `case.json`, which gives `test_from`,
`test_until`, the first `soc_kwh`, and whether the `present` step is measured. Finished runs in
`--runs` are used again.
"""

import argparse
from pathlib import Path

import polars as pl

import gridmimic
from gridmimic.paper.study.tables import over_seeds
from gridmimic.workflow.config.site_folders import overrides_of

METRICS = ("bill", "bill_peak", "cost", "unserved_kwh", "violations", "n_days")
SAVINGS = [f"saving_to_rules{end}" for end in ("", "_low", "_high")]


def finished(folder: Path, overrides: list[str], policy: Path | None = None) -> gridmimic.Result:
    """The run in `folder`. With a `policy`, it scores that one instead of training."""
    try:
        return gridmimic.load_run(folder)
    except gridmimic.InputError:
        placed = [*overrides, f"output_dir='{folder}'"]
        return gridmimic.evaluate(policy, placed) if policy else gridmimic.run(placed)


def rows_of(name: str, variant: str, results: list[gridmimic.Result]) -> list[dict]:
    """The policy's means over the seeds, and the references, which no seed changes."""
    own = [result.metrics["policy"] for result in results]
    bills = [metrics["bill"] for metrics in own]
    extremes = {
        "bill_min": min(bills),
        "bill_max": max(bills),
        "unserved_kwh_max": max(metrics["unserved_kwh"] for metrics in own),
        "seeds": len(own),
    }
    table = results[0].metrics | {"policy": over_seeds(own)}
    return [
        {"site": name, "variant": variant, "controller": controller}
        | {key: metrics.get(key) for key in (*METRICS, *SAVINGS)}
        | (extremes if controller == "policy" else {})
        for controller, metrics in table.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sites", type=Path, nargs="+", help="sites' folders, or a folder of them")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--runs", type=Path, default=Path("outputs/sites"))
    parser.add_argument("--csv", type=Path)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--unmeasured", metavar="NAME", help="also without forecast.present")
    parser.add_argument("--later", nargs=3, metavar=("NAME", "FROM", "UNTIL"), help="also then")
    arguments = parser.parse_args()

    cases = [case for folder in arguments.sites for case in sorted(folder.rglob("case.json"))]
    if not cases:
        parser.error(f"there is no case.json under {', '.join(map(str, arguments.sites))}")
    rows = []
    for site in (case.parent.absolute() for case in cases):
        variants = {"test": []}
        if site.name == arguments.unmeasured:
            variants["unmeasured"] = ["forecast.present=false"]
        for variant, changes in variants.items():
            overrides = [*overrides_of(site), *changes, *arguments.set]
            folder = arguments.runs / site.name / variant
            results = [
                finished(folder / f"seed-{seed}", [*overrides, f"seed={seed}"])
                for seed in range(arguments.seeds)
            ]
            rows += rows_of(site.name, variant, results)
            if arguments.later and site.name == arguments.later[0]:
                _, first, until = arguments.later
                dates = [f"dataset.split.test_from={first}", f"dataset.split.test_until={until}"]
                later = [
                    finished(folder / f"later-{seed}", [*dates, *arguments.set], result.folder)
                    for seed, result in enumerate(results)
                ]
                rows += rows_of(site.name, f"{variant}, from {first}", later)

    table = pl.DataFrame(rows, infer_schema_length=None)
    table = table.with_columns(pl.selectors.float().round_sig_figs(6))
    if arguments.csv:
        table.write_csv(arguments.csv)
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=250, tbl_formatting="MARKDOWN"):
        print(table)


if __name__ == "__main__":
    main()
