"""The metrics of several trainings as those of one."""

import math
import statistics
from collections.abc import Mapping, Sequence

from scipy.stats import t

_TOTALS = ("steps", "violations", "recovery_steps", "infeasible_steps")
_WORST = ("charge_excess_kwh", "power_excess_kw", "step_seconds_max")


def over_seeds(results: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Several trainings as one: means, but totals of the counts and the worst of the excesses.

    Each side of an interval joins two errors as independent: the bootstrap's over days, and
    Student's over seeds. `<metric>_min` and `<metric>_max` are the extreme seeds.
    """
    names = [name for name in results[0] if all(name in each for each in results)]
    pooled: dict[str, float] = {"seeds": len(results)}
    for name in names:
        values = [each[name] for each in results]
        pool = sum if name in _TOTALS else max if name in _WORST else statistics.mean
        pooled[name] = pool(values)
    for name in names:
        if f"{name}_low" in names and len(results) > 1:
            values, mean = [each[name] for each in results], pooled[name]
            error = statistics.stdev(values) / math.sqrt(len(values))
            by_seed = float(t.ppf(0.975, len(values) - 1)) * error
            pooled[f"{name}_low"] = mean - math.hypot(mean - pooled[f"{name}_low"], by_seed)
            pooled[f"{name}_high"] = mean + math.hypot(pooled[f"{name}_high"] - mean, by_seed)
            pooled |= {f"{name}_min": min(values), f"{name}_max": max(values)}
    return pooled
