"""The peak charge's part of the program."""

import numpy as np

from gridmimic.expert.general.matrix import Builder, Indices
from gridmimic.expert.months import Month


def add_peak(builder: Builder, month: Month, bought: Indices, limit_kw: float) -> None:
    """The billed power fills the month's bands, and a band with a jump opens only for its fee."""
    bands = [band for band in month.bands if band.from_kw < limit_kw]
    if not bands:
        return
    billed = builder.columns(1, high=limit_kw)
    total = builder.rows((1.0, billed), high=bands[0].from_kw)
    opened = None
    for band in bands:
        width_kw = min(band.to_kw, limit_kw) - band.from_kw
        if band.jump:
            before, opened = opened, builder.binary(1, cost=band.jump)
            builder.add(total, (-width_kw, opened))
            if before is not None:
                builder.rows((1.0, opened), (-1.0, before), high=0.0)
        else:
            builder.add(total, (-1.0, builder.columns(1, high=width_kw, cost=band.price_per_kw)))

    bought = bought[month.first : month.stop]
    if month.n_days == 1:
        builder.rows((1.0, bought), (-1.0, billed.repeat(len(bought))), high=0.0)
        return
    # The mean of the n highest is the least, over levels, of a level plus the excesses over it / n.
    days = np.array(month.days)
    level, excess = (
        builder.columns(1, high=limit_kw),
        builder.columns(days.max() + 1, high=limit_kw),
    )
    builder.rows((1.0, bought), (-1.0, level.repeat(len(days))), (-1.0, excess[days]), high=0.0)
    mean = builder.rows((1.0, level), (-1.0, billed), high=0.0)
    builder.add(mean.repeat(len(excess)), (1.0 / month.n_days, excess))
