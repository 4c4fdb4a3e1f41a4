"""`data/site.c` and `data/weights.c`. `sources/data/data.h` says what they hold."""

from typing import Any

import numpy as np

from gridmimic.common.arrays import Float32Array
from gridmimic.control.network.network import Network
from gridmimic.control.policy import Policy
from gridmimic.deployment.c_export.literals import HEADING, definition
from gridmimic.deployment.checks.checker import pack_checks
from gridmimic.deployment.readings import Reader
from gridmimic.deployment.site_file import StoredSite
from gridmimic.tariffs.calendar import day_number
from gridmimic.tariffs.clock import offset_changes
from gridmimic.tariffs.prices import TariffSettings

_BLOCK = 16  # GM_BLOCK
_INCLUDES = '#include <math.h>\n\n#include "data.h"\n'
_SITE_FIELDS = ("min_kwh", "max_kwh", "import_max_kw", "export_max_kw")
_READER_FIELDS = ("most_kw", "most_load_kw", "most_grid_kw", "most_present_kw")
_GENERATOR_FIELDS = ("min_kw", "max_kw", "ramp_kw")
_TARIFF_FIELDS = ("sell_discount", "buy_fee", "buy_tax_factor", "sell_fee", "sell_tax_factor")


def weights_source(network: Network) -> str:
    def singles(name: str, size: str) -> str:
        return definition(f"float gm_{name}[{size}]", getattr(network, name).astype(np.float32))

    rows = np.concatenate(list(map(_blocks, network.weights, network.biases)), dtype=np.float32)
    return "".join(
        [
            HEADING.format("The trained network."),
            '#include "data.h"\n',
            definition("float gm_minus_zero", np.float32(-0.0)),
            singles("input_mean", "GM_N_FEATURES"),
            singles("input_gain", "GM_N_FEATURES"),
            definition("float gm_layers[][GM_BLOCK] GM_ALIGNED", rows),
            singles("output_mean", "GM_N_OUTPUTS"),
            singles("output_scale", "GM_N_OUTPUTS"),
        ]
    )


def _blocks(weight: Float32Array, bias: Float32Array) -> Float32Array:
    padded = np.pad(np.column_stack([bias, weight]), ((0, -len(bias) % _BLOCK), (0, 0)))
    return padded.reshape(-1, _BLOCK, padded.shape[1]).transpose(0, 2, 1).reshape(-1, _BLOCK)


def site_source(policy: Policy, site: StoredSite, rates: list[dict[str, Any]]) -> str:
    packed, reader = (
        pack_checks(policy.microgrid, site.facts).site[0],
        Reader(policy.microgrid, site),
    )
    plant = {name: packed[name] for name in _SITE_FIELDS}
    plant |= {name: float(getattr(reader, name)) for name in _READER_FIELDS}
    generators = [
        {name: each[name] for name in _GENERATOR_FIELDS} for each in policy.constants.generators
    ]
    tariff = site.facts.tariff or TariffSettings()
    holidays = list(map(day_number, tariff.holidays))
    powers = [
        {name: array.astype(np.float32) for name, array in vars(model).items()}
        for model in site.models
    ]
    prices = [
        {"usual": usual, "shares": shares[: policy.layout.n_prices]}
        for usual, shares in zip(site.prices.usual, site.prices.shares, strict=True)
    ]
    fees = {name: float(getattr(tariff, name)) for name in _TARIFF_FIELDS}
    zone = policy.microgrid.timezone
    offsets = list(map(list, offset_changes(zone))) if zone else []
    # C has no empty arrays, so each gets an item at least. sizes.h has their true lengths.
    return "".join(
        [
            HEADING.format("The plant, the tariff and the fitted forecasters."),
            _INCLUDES,
            definition("gm_site_data gm_site", plant),
            definition("gm_generator gm_generators[]", generators or [{"min_kw": 0}]),
            definition("gm_tariff_data gm_tariff", fees),
            definition("gm_rate gm_rates[]", rates or [{"side": 0}]),
            definition("int32_t gm_holidays[]", holidays or [0]),
            definition("int32_t gm_offsets[][2]", offsets or [[0, 0]]),
            definition("gm_power_model gm_power_models[GM_N_SERIES]", powers),
            definition("gm_price_model gm_price_models[GM_N_SIDES]", prices),
        ]
    )


def schedule_rates(tariff: TariffSettings | None) -> list[dict[str, Any]]:
    """A `gm_rate` for each price in a schedule."""
    rates = []
    for rate in tariff.rates if tariff else ():
        when = dict(zip(("months", "days", "first_minute", "n_minutes"), rate.line, strict=True))
        for side, price in enumerate((rate.buy, rate.sell)):
            if price is not None:
                rates.append({"side": side, **when, "price": float(price)})
    return rates
