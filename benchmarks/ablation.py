"""What each part of `policy=farsighted` is worth, on validation days.

    python benchmarks/ablation.py [--profile PROFILE.csv] [--seeds 3] [--csv FILE] [OVERRIDES]

Each row changes the policy in one way. It gives the settled cost against the expert's, as the mean
over the seeds with their range. Without a profile it uses the synthetic year.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from gridmimic.common.files import write_csv
from gridmimic.evaluation.comparison import compare
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.settings import read_settings
from gridmimic.workflow.runs.case import Case, load_case
from gridmimic.workflow.runs.references import (
    evaluate_policy,
    evaluate_reference,
    evaluation_scenarios,
)
from gridmimic.workflow.runs.stages import demonstrate, train

TARIFFS = ("blocks", "spot")
REFERENCES = ("rules", "teacher", "bound")
CLONED = "policy.finetune=false"
NOISY = [f"policy.demonstrations.noise.{name}=null" for name in ("generator_kw", "grid_kw")]
VARIANTS = {
    "farsighted": [],
    "with the expert as its teacher": ["policy.demonstrations.teacher=expert"],
    "with the paper's features": ["policy.outlook=false"],
    "with the paper's network": ["policy.n_layer=6", "policy.n_neurons=10"],
    "with one round of DAgger": ["policy.dagger_rounds=1"],
    "cloned only": [CLONED],
    "cloned, with the paper's outputs": [CLONED, "policy.output=action"],
    "cloned, with one round of DAgger": [CLONED, "policy.dagger_rounds=1"],
    "cloned, with noise and clean labels": [CLONED, *NOISY],
    "cloned, with noise and noisy labels": [CLONED, *NOISY, "policy.label=applied"],
}


def gap_percent(case: Case, reference: str | None = None) -> float:
    """Of a reference controller, or else of the case's policy, trained here."""
    scenarios = evaluation_scenarios(case)
    if reference:
        evaluation = evaluate_reference(case, reference, scenarios)
    else:
        with tempfile.TemporaryDirectory() as folder:
            train(case, demonstrate(case), Path(folder, "policy"))
            evaluation = evaluate_policy(case, Path(folder, "policy"), scenarios)
    expert = evaluate_reference(case, "expert", scenarios)
    metrics = compare({"own": evaluation, "expert": expert})["own"]
    if metrics.get("violations"):
        raise SystemExit(f"{metrics['violations']} steps broke a limit")
    return 100 * metrics["cost_gap"]


def row_of(name: str, tariff: str, gaps: list[float]) -> dict:
    row = {
        "controller": name,
        "tariff": tariff,
        "seeds": len(gaps),
        "gap_percent": round(float(np.mean(gaps)), 3),
        "gap_percent_min": round(min(gaps), 3),
        "gap_percent_max": round(max(gaps), 3),
    }
    print(*row.values(), sep="\t", flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--csv", type=Path)
    parser.add_argument("overrides", nargs="*", help="as for gridmimic run")
    arguments = parser.parse_args()
    common = ["policy=farsighted", "evaluation.days=validation", "evaluation.n_scenarios=38"]
    if arguments.profile:
        common += ["data=file", f"data.path={arguments.profile}"]
    common += arguments.overrides
    profile = read_settings(compose(common)).data.load()

    def case(tariff: str, *overrides: str) -> Case:
        return load_case(read_settings(compose([*common, f"tariff={tariff}", *overrides])), profile)

    rows = []
    for name, tariff in itertools.product(REFERENCES, TARIFFS):
        rows.append(row_of(name, tariff, [gap_percent(case(tariff), name)]))
    for name, tariff in itertools.product(VARIANTS, TARIFFS):
        seeded = [case(tariff, *VARIANTS[name], f"seed={seed}") for seed in range(arguments.seeds)]
        rows.append(row_of(name, tariff, list(map(gap_percent, seeded))))
    if arguments.csv:
        write_csv(pl.DataFrame(rows), arguments.csv)


if __name__ == "__main__":
    main()
