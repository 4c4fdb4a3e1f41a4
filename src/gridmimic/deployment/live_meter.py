"""A contract's meter on a live stream, in which steps may repeat and the clock may be wrong.

Unlike a daily peak, energy must be recorded once only. So a step that is repeated, or replayed as
history, is left out. Before a jump ahead the registers are copied, and if the clock then comes back
into the gap, the jump was false and the copy is restored. All is in one array, for Python and C.
"""

from gridmimic.common.arrays import Floats
from gridmimic.common.jit.compiled import compiled
from gridmimic.common.jit.copying import copy
from gridmimic.tariffs import demand, meter, peaks
from gridmimic.tariffs.meter import MonthBill
from gridmimic.tariffs.tables import PackedContract
from gridmimic.tariffs.windows import DAY_MINUTES

# After the `meter_id` come UTC seconds: of the latest step that was recorded, of those either side
# of the latest gap, and of the latest step that was priced. The registers and their copy follow.
ID, _LATEST, _GAP_FROM, _GAP_UNTIL, _PRICED, _BUY, _SELL, _FIRST = range(8)


def live_size(contract: PackedContract) -> int:
    return _FIRST + 2 * contract.n_registers


@compiled
def start_meter(live: Floats, meter_id: int) -> None:
    for i in range(len(live)):
        live[i] = 0.0
    live[ID] = meter_id


@compiled
def take_over_day(contract: PackedContract, live: Floats, day: int, peak_kw: float) -> None:
    """From a state that had no such meter. Days come in their order."""
    registers = _registers(contract, live)
    meter.move_to(contract, registers, day * DAY_MINUTES)
    meter.record_daily_peak(contract, registers, peak_kw)


@compiled
def keep_prices(live: Floats, utc_seconds: float, buy: float, sell: float) -> None:
    """Until the next reading says what was bought at them."""
    live[_PRICED], live[_BUY], live[_SELL] = utc_seconds, buy, sell


@compiled
def record_step(
    contract: PackedContract,
    live: Floats,
    utc_seconds: float,
    minute: int,
    grid_kw: float,
    usual_prices: tuple[float, float],
    is_history: bool,
) -> None:
    """`minute` is on the tariff's clock. The usual prices stand in if none were kept."""
    if utc_seconds == live[_LATEST] or (utc_seconds < live[_LATEST] and is_history):
        return
    registers, saved = _registers(contract, live), live[_FIRST + contract.n_registers :]
    if live[_GAP_FROM] < utc_seconds < live[_GAP_UNTIL]:
        copy(saved, registers, contract.n_registers)
        live[_LATEST] = live[_GAP_UNTIL] = live[_GAP_FROM]
    if utc_seconds > live[_LATEST] + 60 * contract.step_minutes:
        copy(registers, saved, contract.n_registers)
        live[_GAP_FROM], live[_GAP_UNTIL] = live[_LATEST], utc_seconds
    price = usual_prices[0] if grid_kw > 0.0 else usual_prices[1]
    if live[_PRICED] == utc_seconds:
        price = live[_BUY] if grid_kw > 0.0 else live[_SELL]
    meter.move_to(contract, registers, minute)
    meter.record(contract, registers, grid_kw, price * grid_kw * contract.step_minutes / 60)
    live[_LATEST] = utc_seconds


@compiled
def correct_peak(
    contract: PackedContract, live: Floats, minute: int, index: int, months_ago: int, kw: float
) -> None:
    """Make `kw` a charge's highest peak, in the month of `minute` or one that its ratchet keeps."""
    registers = _registers(contract, live)
    time = meter.move_to(contract, registers, minute)
    for charge in contract.demand:
        if charge.index == index and months_ago == 0:
            peaks.set_highest(demand.peaks_of(charge, registers), kw)
        elif charge.index == index and charge.earlier + months_ago <= charge.stop:
            registers[charge.earlier + months_ago - 1] = kw
            demand.set_floor(contract, charge, registers, time.month)
    live[_GAP_UNTIL] = live[_GAP_FROM]  # the copy from before a gap has the old peak


@compiled
def read_registers(contract: PackedContract, live: Floats, registers: Floats) -> None:
    copy(_registers(contract, live), registers, contract.n_registers)


@compiled
def month_bill(contract: PackedContract, live: Floats) -> MonthBill:
    return meter.month_bill(contract, _registers(contract, live))


@compiled
def _registers(contract: PackedContract, live: Floats) -> Floats:
    return live[_FIRST : _FIRST + contract.n_registers]
