"""A site's folder: `site.yaml`, `profile.csv` or `profile.parquet`, and maybe `case.json`."""

import json
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section
from gridmimic.workflow.config.overrides import spell


@dataclass(frozen=True)
class _Test:
    """The test period, its first charge, and whether the present step is measured."""

    test_from: date = date.max  # no day tests
    test_until: date | None = None
    soc_kwh: float | None = None
    present: bool = False


def site_folders(folder: Path) -> list[Path]:
    """All at or under `folder`."""
    found = sorted(path.parent.absolute() for path in folder.rglob("site.yaml"))
    if not found:
        raise InputError(f"there is no site.yaml in {folder}, or in any folder under it")
    return found


def overrides_of(site: Path) -> list[str]:
    profiles = [path for end in ("csv", "parquet") if (path := site / f"profile.{end}").is_file()]
    if not profiles:
        raise InputError(f"{site} has no profile.csv or profile.parquet")
    test, path = _Test(), site / "case.json"
    if path.is_file():
        try:
            given = json.loads(path.read_bytes())
            known = (
                {key: given[key] for key in vars(test) if key in given}
                if type(given) is dict
                else given
            )
            test = read_section(_Test, known, "case")
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    return [
        "experiment=site",
        f"microgrid={spell(str(site / 'site.yaml'))}",
        "data=file",
        f"data.path={spell(str(profiles[0]))}",
        f"dataset.split.test_from={test.test_from}",
        f"dataset.split.test_until={test.test_until or 'null'}",
        f"evaluation.start_charge_kwh={spell(test.soc_kwh)}",
        f"forecast.present={test.present}",
    ]
