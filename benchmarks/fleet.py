"""Scores on a fleet of sites: with a band and a set-point, fine-tuned and with `trainer=none`.

    python benchmarks/fleet.py FOLDER --weights FILE... [--runs FOLDER] [--csv FILE] [--seeds 3]

Unlike in `gridmimic fleet`, each site starts from the first of `--weights` that did not learn from
it, so leave whole sources out of each.
Sites with a demand charge get `--seeds` seeds with a band. Finished runs are reused.
"""

import argparse
from pathlib import Path

import polars as pl
from joblib import Parallel, delayed

import gridmimic
from gridmimic.control.pretrained.weights import load_pretrained
from gridmimic.workflow.config.site_folders import find_sites, overrides_of
from gridmimic.workflow.runs.deploying import read_selection

SCORED = (
    *("policy", "pretrained", "fine_tuned", "no_network"),
    *("self_consumption", "rules", "expert", "stochastic_expert"),
)


def finished(folder: Path, overrides: list[str]) -> gridmimic.Result:
    try:
        return gridmimic.load_run(folder)
    except gridmimic.InputError:
        return gridmimic.run([*overrides, f"output_dir='{folder}'"])


def rows_of(site: Path, weights: list[Path], runs: Path, n_seeds: int) -> list[dict]:
    unseen = (path for path in weights if site.name not in load_pretrained(str(path)).sites)
    common = [*overrides_of(site), f"policy.pretrained='{next(unseen).absolute()}'", "n_workers=1"]
    common += [f"tracking.uri='sqlite:///{(runs / site.name).absolute()}/mlflow.db'"]
    (runs / site.name).mkdir(parents=True, exist_ok=True)

    def row(inverter: str, trainer: str, seed: int) -> dict:
        changes = [f"microgrid.inverter={inverter}", f"trainer={trainer}", f"seed={seed}"]
        result = finished(runs / site.name / f"{inverter}-{trainer}-{seed}", [*common, *changes])
        chosen = read_selection(result.folder).chosen
        metrics = {chosen: result.metrics["policy"]} | result.metrics
        labels = {"site": site.name, "inverter": inverter, "trainer": trainer, "seed": seed}
        labels |= {"has_peak": bool(result.policy.microgrid.demand_charges), "deployed": chosen}
        scores = {name: metrics.get(name, {}).get("bound_share") for name in SCORED}
        return labels | scores | {"violations": metrics["policy"]["violations"]}

    rows = [row(each, trainer, 0) for each in ("band", "set_point") for trainer in ("site", "none")]
    return rows + [row("band", "site", seed) for seed in range(1, n_seeds) if rows[0]["has_peak"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--weights", type=Path, nargs="+", required=True)
    parser.add_argument("--runs", type=Path, default=Path("outputs/fleet"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--csv", type=Path)
    arguments = parser.parse_args()
    options = arguments.weights, arguments.runs, arguments.seeds
    sites = Parallel(arguments.jobs)(
        delayed(rows_of)(file.parent, *options) for file in find_sites(arguments.folder).values()
    )
    table = pl.DataFrame([row for rows in sites for row in rows], infer_schema_length=None)
    if arguments.csv:
        table.write_csv(arguments.csv, float_precision=4)
    means = table.filter(seed=0).group_by("inverter", "trainer", "has_peak").agg(pl.mean(*SCORED))
    with pl.Config(tbl_cols=-1, tbl_width_chars=250, float_precision=3):
        print(means.sort("inverter", "trainer", "has_peak"))


if __name__ == "__main__":
    main()
