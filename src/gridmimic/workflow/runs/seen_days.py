"""Which days a site's policy was trained on, and what an evaluation on others must say of them."""

import zlib
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from gridmimic.workflow.runs.case import Case

_RETUNED = "The rules were tuned on the days before this test period."


def training_days(case: Case) -> dict[str, Any]:
    """For the run's manifest. A day's checksum tells it from the same date on another site."""
    days = case.split.known
    return {
        "trained_between": [str(days[0]), str(case.last_trained_day)],
        "trained_days": " ".join(_checksum(case, day) for day in days),
        "validation_days": " ".join(_checksum(case, day) for day in case.split.validation),
    }


def describe_days(case: Case, lineage: Mapping[str, Any]) -> str:
    if not (case.is_backtest and lineage.get("trained_between")):
        return ""
    first, last = lineage["trained_between"]
    trained = f"The policy was trained on {first} to {last}"

    def n_dated(days: Sequence[date]) -> int:
        return sum(first <= str(day) <= last for day in days)

    test = case.split.test if case.settings.evaluation.days == "test" else ()
    if not lineage.get("trained_days"):  # an earlier release kept only the dates
        overlap = f"{trained}, which has {n_dated(test)} of these days, if this is the same site."
        return " ".join([*[overlap] * bool(n_dated(test)), _RETUNED])
    seen, held_out = (set(lineage[key].split()) for key in ("trained_days", "validation_days"))
    if not any(_checksum(case, day) in seen for day in case.profile.days):
        return f"{trained} of other data, and on none of these days. {_RETUNED}"
    words = []
    if n_seen := sum(_checksum(case, day) in seen for day in test):
        words.append(f"{trained}, which has {n_seen} of these days.")
    validation = {_checksum(case, day) for day in case.split.validation}
    if validation != held_out:
        words.append(
            f"The validation days are not those of its training: {len(validation & held_out)} of "
            f"the {len(validation)} were held out then, and {len(validation & seen - held_out)} "
            f"trained it. So the verdict on them may differ from its run's. {_RETUNED}"
        )
    return " ".join(words)


def _checksum(case: Case, day: date) -> str:
    rows, profile = case.profile.days[day], case.profile
    values = (profile.utc_seconds[rows], profile.load_kw[rows].astype("f4"))
    return f"{zlib.crc32(b''.join(each.tobytes() for each in values)):08x}"
