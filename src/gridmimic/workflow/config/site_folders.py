"""A folder of sites. Each is a site file that names its data, or has a profile beside it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.common.sections import read_section
from gridmimic.workflow.config.overrides import SITE_FILE, spell
from gridmimic.workflow.config.site_files import data_paths

_KEYS = {
    "test_from": "dataset.split.test_from",
    "test_until": "dataset.split.test_until",
    "soc_kwh": "evaluation.start_charge_kwh",
    "present": "forecast.present",
}


@dataclass(frozen=True)
class _Test:
    """`case.json`: the test period, its first charge, and whether the present step is measured."""

    test_from: date | None = None
    test_until: date | None = None
    soc_kwh: float | None = None
    present: bool = False


def find_sites(folder: Path, left_out: Sequence[str] = ()) -> dict[str, Path]:
    """Site files by name: each `site.yaml` at or under `folder`, and those in it that name data.

    `left_out` has patterns, such as `de_*`, for a whole name or its last part.
    """
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    folder = folder.resolve()
    loose = [path for path in folder.glob("*.y*ml") if path.name != SITE_FILE and _is_site(path)]
    sites: dict[str, Path] = {}
    for path in sorted([*loose, *folder.rglob(SITE_FILE)]):
        place = (path.parent if path.name == SITE_FILE else path.with_suffix("")).relative_to(
            folder
        )
        name = place.as_posix() if place.name else folder.name
        if sites.setdefault(name, path) != path:
            raise InputError(f"{sites[name]} and {path} are both the site {name}: rename one")
    if not sites:
        raise InputError(
            f"there is no {SITE_FILE} in {folder}, or in any folder under it, "
            "and no site file in it has a `data` section"
        )
    for pattern in left_out:
        if not any(_matches(name, pattern) for name in sites):
            raise InputError(f"--leave-out {pattern!r} matches no site's folder")
    kept = {n: path for n, path in sites.items() if not any(_matches(n, p) for p in left_out)}
    if not kept:
        raise InputError("--leave-out leaves no site")
    return kept


def overrides_of(site: Path) -> list[str]:
    """For a site's file, or the folder of its `site.yaml`."""
    file = site / SITE_FILE if site.is_dir() else site
    overrides = ["experiment=site", f"microgrid={spell(str(file))}"]
    if not data_paths(file):
        overrides += ["data=file", f"data.path={spell(str(_profile_in(file.parent)))}"]
    return overrides + (_test_of(file.with_name("case.json")) if file.name == SITE_FILE else [])


def data_of(file: Path) -> list[Path]:
    return data_paths(file) or [_profile_in(file.parent)]


def _is_site(path: Path) -> bool:
    """One that cannot be read counts, so that it is reported. Others may be shared defaults."""
    try:
        return bool(data_paths(path))
    except InputError:
        return True


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern) or fnmatchcase(name.rpartition("/")[2], pattern)


def _profile_in(folder: Path) -> Path:
    for name in ("profile.csv", "profile.parquet"):
        if (folder / name).is_file():
            return folder / name
    raise InputError(
        f"{folder} has no profile.csv or profile.parquet, and its {SITE_FILE} has no data.path"
    )


def _test_of(path: Path) -> list[str]:
    if not path.is_file():
        return []
    try:
        given = json.loads(path.read_bytes())
        known = {key: given[key] for key in _KEYS if key in given} if type(given) is dict else given
        test = read_section(_Test, known, "case")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return [f"{_KEYS[key]}={spell(getattr(test, key))}" for key in known]
