"""A policy's folder: `policy.json` and `weights.npz`. Reading it needs no pickle and no torch."""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.common.own_code import OwnCode
from gridmimic.compat.policy_format import with_declarations
from gridmimic.control.features.extra import ExtraFeatures
from gridmimic.control.network.network import Network
from gridmimic.control.network.own import OwnNetwork
from gridmimic.control.policy import Policy
from gridmimic.control.registry import DECODERS, FEATURE_SETS, find
from gridmimic.plant.parsing import microgrid_from_dict, safety_from_dict, to_dict

FORMAT_VERSION = 8
_DESCRIPTION, _WEIGHTS = "policy.json", "weights.npz"


def save_policy(policy: Policy, folder: Path) -> None:
    network, version = policy.network, _oldest_version_for(policy)
    with atomic_path(folder) as temporary:
        temporary.mkdir()
        np.savez(temporary / _WEIGHTS, **network.arrays())
        description = {
            "format_version": version,
            **({"kind": "site"} if policy.layout.name == "site" else {}),
            **(_kind_of(network) if version > 2 else {}),
            **({"extra_features": asdict(policy.extra)} if policy.extra else {}),
            "microgrid": to_dict(policy.microgrid),
            "safety": to_dict(policy.safety),
            "projection": policy.projection,
            "layout": asdict(cast(Any, policy.layout)),
            **_declarations(policy),
            "weights_sha256": hashlib.sha256((temporary / _WEIGHTS).read_bytes()).hexdigest(),
        }
        (temporary / _DESCRIPTION).write_text(json.dumps(description, indent=2) + "\n")


def _kind_of(network: Network | OwnNetwork) -> dict[str, Any]:
    if isinstance(network, OwnNetwork):
        return {"network": asdict(network.code)}
    return {"activation": network.activation}


def _declarations(policy: Policy) -> dict[str, dict[str, Any]]:
    layout, decoder = policy.layout, policy.decoder
    outputs = list(decoder.columns(layout))
    return {
        "features": {"name": layout.name, "version": layout.version, "columns": layout.columns},
        "decoder": {"name": decoder.name, "version": decoder.version, "columns": outputs},
    }


def _oldest_version_for(policy: Policy) -> int:
    """2 adds the protected plant and `kind`, 3 `activation`, 4 later features, 5 contracts, 6 the
    band, 7 a reserve, and 8 a user's own network or features.

    So an older release reads all that it would run correctly, and refuses the rest.
    """
    if isinstance(policy.network, OwnNetwork) or policy.extra:
        return 8
    if policy.microgrid.battery.reserve_kwh:
        return 7
    if policy.microgrid.has_band:
        return 6
    if policy.microgrid.contract:
        return 5
    is_first = policy.layout.name in ("paper", "site") and policy.layout.version == 1
    if not is_first or policy.decoder.version != 1:
        return 4
    if policy.network.activation != "gelu":
        return 3
    return 2 if policy.microgrid.is_protected else 1


def load_policy(folder: str | os.PathLike[str]) -> Policy:
    """Read a trained controller from its folder, or from the run's folder that holds it."""
    folder = Path(folder)
    if (folder / "policy" / _DESCRIPTION).is_file():
        folder = folder / "policy"
    for name in (_DESCRIPTION, _WEIGHTS):
        if not (folder / name).is_file():
            raise InputError(f"{folder} is not a policy's folder: it has no {name}")
    try:
        policy = _read(folder)
    except KeyError as error:
        raise InputError(f"cannot load the policy in {folder}: {error} is missing") from None
    except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot load the policy in {folder}: {error}") from None
    policy.folder = folder.resolve()
    return policy


def _read(folder: Path) -> Policy:
    try:
        description = json.loads((folder / _DESCRIPTION).read_bytes())
    except ValueError as error:
        raise InputError(f"{_DESCRIPTION} is damaged ({error})") from None
    if description["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"it has format version {description['format_version']!r}, "
            f"and this release of gridmimic reads up to version {FORMAT_VERSION}"
        )
    content = (folder / _WEIGHTS).read_bytes()
    if hashlib.sha256(content).hexdigest() != description["weights_sha256"]:
        raise InputError(f"{_WEIGHTS} is damaged, or belongs to another policy")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        network = _network(description, arrays)
    extra = description.get("extra_features")
    description = with_declarations(description)
    policy = Policy(
        microgrid_from_dict(description["microgrid"]),
        safety_from_dict(description["safety"]),
        description["projection"],
        find(FEATURE_SETS, "features", description["features"])(**description["layout"]),
        network,
        find(DECODERS, "decoder", description["decoder"]),
        extra and ExtraFeatures(**extra | {"code": OwnCode(**extra["code"])}),
    )
    for key, own in _declarations(policy).items():
        if description[key].get("columns", own["columns"]) != own["columns"]:
            raise InputError(f"{key}.columns are not those of {own['name']} {own['version']}")
    return policy


def _network(description: dict[str, Any], arrays: Any) -> Network | OwnNetwork:
    if "network" in description:
        return OwnNetwork.of_arrays(arrays, OwnCode(**description["network"]))
    activation = description["activation"] if description["format_version"] > 2 else "gelu"
    return Network.of_arrays(arrays, activation)
