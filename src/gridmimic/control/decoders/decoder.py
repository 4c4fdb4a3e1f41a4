"""What a decoder is: named outputs of a network, and the kernels that make them a safe action."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import dispatched
from gridmimic.plant.records import Exogenous, Generators, Setpoint, Site, State


@dataclass(frozen=True)
class Decoder:
    """Stored policies name it, so what one version does never changes.

    `columns` names the outputs, for a feature set. `pack` takes the microgrid, the feature set
    and the kind of projection, and gives a named tuple with the two methods below.
    """

    name: str
    version: int
    columns: Callable[[Any], Sequence[str]]
    pack: Callable[..., Any]


@dispatched
def add_anchors(self: Any, outputs: Float32Array, features: Float32Array) -> None:
    """Make whole those outputs that the network gives as corrections to features."""


@dispatched
def decode(
    self: Any,
    site: Site,
    generators: Generators,
    outputs: Float32Array,
    state: State,
    meter: Floats,
    forecast: Exogenous,
    generator_kw: Floats,
) -> Setpoint:
    """The projected action for whole `outputs`. Its powers go to `generator_kw`."""
    raise NotImplementedError
