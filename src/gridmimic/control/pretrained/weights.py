"""A pretrained network's file: its arrays and a description in JSON, with no pickle."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridmimic.common.errors import InputError
from gridmimic.common.files import atomic_path
from gridmimic.control.features.universal import COLUMNS, UniversalLayout
from gridmimic.control.network.network import Network

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("weights.npz")

_FEATURES = {"name": UniversalLayout.name, "version": UniversalLayout.version, "columns": COLUMNS}


@dataclass(frozen=True, eq=False)
class Pretrained:
    """`sites` names those that it learned from."""

    network: Network
    sites: Sequence[str]


def save_pretrained(pretrained: Pretrained, path: Path) -> None:
    network = pretrained.network
    description = {
        "format_version": FORMAT_VERSION,
        "features": _FEATURES,
        "activation": network.activation,
        "sites": list(pretrained.sites),
    }
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, description=json.dumps(description).encode(), **network.arrays())


def load_pretrained(choice: str) -> Pretrained:
    """For `policy.pretrained`: a file, or `auto` for the weights that ship."""
    path = path_of(choice)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"policy.pretrained: cannot read {path}: {error.strerror}") from None
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            description = json.loads(arrays["description"].item())
            if description["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"it has format version {description['format_version']!r}, "
                    f"and this release of gridmimic reads version {FORMAT_VERSION}"
                )
            network = Network.of_arrays(arrays, description["activation"])
        n_features, *hidden, n_outputs = network.widths
        fits = (n_features, n_outputs, len(set(hidden))) == (len(COLUMNS), 6, 1)
        if description["features"] != _FEATURES or not fits:
            raise InputError("it is for other features or outputs than this release's")
        return Pretrained(network, list(map(str, description["sites"])))
    except InputError as error:
        raise InputError(f"policy.pretrained: cannot use {path}: {error}") from None
    except Exception:  # a damaged archive raises errors of many types
        raise InputError(
            f"policy.pretrained: {path} is damaged, or no file of `gridmimic pretrain`"
        ) from None


def path_of(choice: str) -> Path:
    return SHIPPED if choice == "auto" else Path(choice).expanduser()
