"""What a feature set is: named columns, and the kernels that fill them.

They are filled in three stages, so that training repeats only what it changes: it mixes summaries
of the forecasts into made-up days, and tries other states on the same forecasts.
"""

from collections import namedtuple
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, ClassVar

from gridmimic.common.arrays import Float32Array, Floats
from gridmimic.common.jit.compiled import dispatched
from gridmimic.control.decoders.decoder import Decoder
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import Ahead, Generators, Site, State


class FeatureSet:
    """A frozen dataclass, whose fields are stored with a policy as its `layout`.

    Stored policies name it, so what one version computes never changes.
    """

    name: ClassVar[str]
    version: ClassVar[int]
    is_standardised: ClassVar[bool]  # or else training scales each column by its spread

    n_generators: int
    horizon: int
    n_prices: int  # how many steps of prices are read
    price_scale: float  # a typical price
    outlook: bool  # whether it reads the clock

    @property
    def columns(self) -> Sequence[str]:
        raise NotImplementedError

    @property
    def decoder(self) -> Decoder:
        """The one that new policies get."""
        raise NotImplementedError

    def pack(self, microgrid: Microgrid) -> Any:
        """A named tuple with the four methods below, a `summary_shape` and `n_registers`."""
        raise NotImplementedError

    @property
    def n_features(self) -> int:
        return len(self.columns)

    @property
    def n_outputs(self) -> int:
        return len(self.decoder.columns(self))


def column_names(widths: Mapping[str, int]) -> list[str]:
    """A group of several columns numbers them."""
    return [
        name if width == 1 else f"{name}_{index}"
        for name, width in widths.items()
        for index in range(width)
    ]


def positions(widths: Mapping[str, int]) -> Any:
    """Where each group of columns begins, as a named tuple that kernels can read. `end` follows."""
    kind: Any = namedtuple("Positions", [*widths, "end"])  # type: ignore[misc]
    return kind(*accumulate(widths.values(), initial=0))


@dispatched
def summarise(self: Any, summary: Float32Array, ahead: Ahead, hour: float, minute: int) -> None:
    """Write all that the features need of the forecasts and prices, as a small table.

    `hour` is of the site's day. `minute` is on the tariff's clock, and 0 without a meter.
    """


@dispatched
def fill_forecast_features(
    self: Any, features: Float32Array, summary: Float32Array, hour: float, month_left: float
) -> None:
    """Write the features that no action changes."""


@dispatched
def fill_state_features(
    self: Any,
    features: Float32Array,
    site: Site,
    generators: Generators,
    summary: Float32Array,
    state: State,
    meter: Floats,
    known_cap_kw: float,
    work: Float32Array,
) -> float:
    """Write the others, and return the cap on import that they assume.

    If `features` were filled for another state, `known_cap_kw` is that one's cap, and else NaN.
    `work` is room for at least twice as many numbers as there are features.
    """
    raise NotImplementedError


@dispatched
def load_meter(self: Any, meter: Floats, given: Floats, minute: int) -> float:
    """Set `n_registers` of a meter, and return the share of its month that is left.

    It is `given` an observation's daily peaks or, under a contract, its meter.
    """
    raise NotImplementedError
