"""`data/sizes.h`: all that the compiler must know, to fix each array and drop what is not used."""

import json
from typing import Any

from gridmimic.control.policy import Policy
from gridmimic.deployment.c_export.literals import HEADING, literal
from gridmimic.deployment.checks import doubts, registers
from gridmimic.deployment.checks.clock import NO_OFFSET
from gridmimic.deployment.live_meter import live_size
from gridmimic.deployment.moments import packed_zone
from gridmimic.deployment.readings import Reader
from gridmimic.deployment.site_file import StoredSite
from gridmimic.plant.parameters import Microgrid
from gridmimic.plant.records import packed_contract
from gridmimic.tariffs.clock import offset_changes
from gridmimic.tariffs.contract import meter_id


def sizes_header(policy: Policy, site: StoredSite, n_rates: int) -> str:
    reader = Reader(policy.microgrid, site)
    sections = {
        "What a reading or an observation holds": _public(policy, site, reader),
        "The plant": _plant(policy),
        "The clock, the forecasts and the tariff": _site(site, reader, n_rates),
        "The contract's meter": _meter(policy.microgrid),
        "The checks": _checks(site, reader),
        "The network": _network(policy),
        "What its features read": _layout(policy),
    }
    text = HEADING.format("The sizes and choices of this controller.")
    text += "#ifndef GM_SIZES_H\n#define GM_SIZES_H\n"
    for title, values in sections.items():
        text += f"\n/* {title} */\n"
        for name, value in values.items():
            written = value if isinstance(value, str) else literal(value)
            text += f"#define {name} {f'({written})' if written[0] == '-' else written}\n"
    return text + "\n#endif\n"


def doubts_header() -> str:
    text = HEADING.format("The bits of `gridmimic_warnings.doubts`.")
    text += "#ifndef GM_DOUBTS_H\n#define GM_DOUBTS_H\n"
    for name, bit in doubts.BITS.items():
        text += f"\n/* {doubts.WORDS[bit]} */\n#define GRIDMIMIC_DOUBT_{name} {bit:#x}u\n"
    words = ", \\\n".join(f"    {json.dumps(each)}" for each in doubts.WORDS.values())
    return f"{text}\n#define GM_DOUBT_WORDS \\\n{words}\n\n#endif\n"


def _checks(site: StoredSite, reader: Reader) -> dict[str, Any]:
    zone = packed_zone(site.facts)
    names = ("LAYOUT_ID", "N_REGISTERS", "N_ERRORS", "N_UNTIMED")
    return {f"GM_CHECKS_{name}": getattr(registers, name) for name in names} | {
        "GM_HAS_ZONE": zone is not None,
        "GM_IS_ZONE_KNOWN": bool(zone and zone.is_known),
        "GM_NO_OFFSET": NO_OFFSET,
        "GM_HAS_PUBLISHED_PRICES": reader.has_published,
        "GM_MOST_PRICES": reader.most_prices,
    }


def _public(policy: Policy, site: StoredSite, reader: Reader) -> dict[str, Any]:
    contract = policy.microgrid.contract
    return {
        "GRIDMIMIC_STEP_SECONDS": reader.step_seconds,
        "GRIDMIMIC_STEPS_PER_DAY": site.prices.usual.shape[1],
        "GRIDMIMIC_N_GENERATORS": policy.microgrid.n_generators,
        "GRIDMIMIC_HORIZON": policy.horizon,
        "GRIDMIMIC_N_PRICES": policy.layout.n_prices,
        "GRIDMIMIC_NEEDS_PRICES": reader.needs_prices,
        "GRIDMIMIC_PRESENT": site.facts.present,
        "GRIDMIMIC_TAKES_FORECASTS": site.facts.kind in ("noise", "supplied"),
        "GRIDMIMIC_HAS_BAND": policy.microgrid.has_band,
        "GRIDMIMIC_HAS_CONTRACT": contract is not None,
        "GRIDMIMIC_N_DEMAND_CHARGES": len(contract.demand) if contract else 0,
    }


def _plant(policy: Policy) -> dict[str, Any]:
    peak = policy.microgrid.peak
    return {
        "GM_PROTECTED": policy.microgrid.is_protected,
        "GM_HAS_RESERVE": policy.microgrid.battery.reserve_kwh > 0,
        "GM_N_CHARGES": len(policy.microgrid.demand_charges),
        "GM_N_METER_REGISTERS": packed_contract(policy.microgrid).n_registers,
        "GM_N_PEAK_DAYS": peak.n_days if peak else 0,
        "GM_N_REGISTERS": policy.constants.features.n_registers,
    }


def _site(site: StoredSite, reader: Reader, n_rates: int) -> dict[str, Any]:
    facts, tariff = site.facts, site.facts.tariff
    return {
        "GM_STEP_MINUTES": round(reader.step_seconds / 60),
        "GM_PHASE_SECONDS": facts.phase_seconds % reader.step_seconds,
        "GM_USUAL_OFFSET_MINUTES": facts.utc_offset_minutes or 0,
        "GM_SIMULATED_FORECASTS": facts.kind == "noise",
        "GM_SPOT_TARIFF": bool(tariff and tariff.kind == "spot"),
        "GM_N_RATES": n_rates,
        "GM_N_HOLIDAYS": len(tariff.holidays) if tariff else 0,
    }


def _meter(microgrid: Microgrid) -> dict[str, Any]:
    contract = microgrid.contract
    return {
        "GM_METER_ID": meter_id(contract, microgrid.step_hours) if contract else 0,
        "GM_METER_SIZE": live_size(packed_contract(microgrid)) if contract else 0,
        "GM_N_OFFSETS": len(offset_changes(microgrid.timezone)) if microgrid.timezone else 0,
    }


def _network(policy: Policy) -> dict[str, Any]:
    widths = policy.network.widths
    return {
        "GM_N_FEATURES": widths[0],
        "GM_N_OUTPUTS": widths[-1],
        "GM_WIDTHS": ", ".join(map(literal, widths)),
        "GM_WIDEST": max(widths),
        "GM_ACTIVATION": f"GM_{policy.plain_network('the C export').activation.upper()}",
    }


def _layout(policy: Policy) -> dict[str, Any]:
    layout = policy.layout
    reads_few = (layout.name, layout.version) == ("paper", 1)  # the others may be left unset
    return {
        "GM_READS_CLOCK": layout.outlook,
        "GM_N_SELL_PRICES": layout.horizon if reads_few else layout.n_prices,
    }
