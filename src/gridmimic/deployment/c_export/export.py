"""A policy's folder to a folder of C, which appears whole and replaces nothing of a user's."""

import hashlib
import json
import sys
from pathlib import Path

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.control.policy import Policy
from gridmimic.control.storage import load_policy
from gridmimic.deployment.c_export.data import schedule_rates, site_source, weights_source
from gridmimic.deployment.c_export.kernels import kernel_sources
from gridmimic.deployment.c_export.sizes import doubts_header, sizes_header
from gridmimic.deployment.site_file import FILE_NAME, StoredSite, load_site

FORMAT_VERSION = 1

_SOURCES = Path(__file__).with_name("sources")
_MANIFEST = "export.json"
_BUILT = "control"


def export_c(folder: Path, out: Path) -> None:
    policy = load_policy(folder)
    site = load_site(folder, policy)
    _require_exportable(policy, site, folder)
    _require_replaceable(out)
    files = _code() | _data(policy, site)
    digests = {name: _digest(content) for name, content in sorted(files.items())}
    manifest = {"format_version": FORMAT_VERSION, "sha256": digests}
    files[_MANIFEST] = json.dumps(manifest, indent=2).encode() + b"\n"
    with atomic_path(out.resolve()) as temporary:
        for name, content in files.items():
            (temporary / name).parent.mkdir(parents=True, exist_ok=True)
            (temporary / name).write_bytes(content)


def _code() -> dict[str, bytes]:
    paths = [_SOURCES / "Makefile", *_SOURCES.rglob("*.[ch]")]
    return {path.relative_to(_SOURCES).as_posix(): path.read_bytes() for path in paths}


def _data(policy: Policy, site: StoredSite) -> dict[str, bytes]:
    rates = schedule_rates(site.facts.tariff)
    return {
        "data/sizes.h": sizes_header(policy, site, len(rates)).encode(),
        "data/doubts.h": doubts_header().encode(),
        "data/site.c": site_source(policy, site, rates).encode(),
        "data/weights.c": weights_source(policy.plain_network("the C export")).encode(),
        **{name: source.encode() for name, source in kernel_sources(policy, site).items()},
    }


def _require_exportable(policy: Policy, site: StoredSite, folder: Path) -> None:
    policy.plain_network("the C export")
    if names := site.facts.known_ahead:
        raise InputError(f"the C export cannot hold forecast.inputs, which are {', '.join(names)}")
    if any(site.blends):
        print(
            "warning: the C controller takes supplied forecasts as they are, while the policy was "
            "trained and scored on a blend. Train with forecast.blend=false to score what it does",
            file=sys.stderr,
        )
    step_seconds = round(3600 * policy.microgrid.step_hours)
    if step_seconds < 60:  # so that the steps since 1970 can be counted in 32 bits
        raise InputError(f"the C export needs steps of a minute at least, not {step_seconds} s")
    if site.facts.horizon != policy.horizon or site.prices.width < policy.layout.n_prices:
        raise InputError(f"the {FILE_NAME} in {folder} belongs to another policy")


def _require_replaceable(out: Path) -> None:
    """It may be new, empty, or an earlier export that was at most built."""
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"--out must name a folder, but {out} is a file")
    if Path.cwd().is_relative_to(out.resolve()):
        raise InputError(f"--out is replaced whole, so it cannot hold the working folder: {out}")
    digests = _earlier_digests(out)
    folders = {Path(name).parent.as_posix() for name in digests}
    for path in sorted(out.rglob("*")):
        name = path.relative_to(out).as_posix()
        if path.is_symlink():
            is_ours = False
        elif not path.is_file():
            is_ours = name in folders
        elif name in digests:
            is_ours = digests[name] == _digest(path.read_bytes())
        else:
            is_ours = bool(digests) and name in (_MANIFEST, _BUILT)
        if not is_ours:
            how = "was changed since it was exported" if name in digests else "is not an export's"
            raise InputError(f"{path} {how}, and would be lost; move it, or name another --out")


def _earlier_digests(out: Path) -> dict[str, str]:
    try:
        manifest = json.loads((out / _MANIFEST).read_bytes())
        return {**manifest["sha256"]} if manifest["format_version"] == FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
