"""An exported controller on an emulated Cortex-M4. c/firmware.c is the other side."""

import math
import subprocess
from datetime import datetime
from typing import NamedTuple

import numpy as np

from c_builds import DRIVERS, STRICT, library_sources, run

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
PROCESSOR = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
_EMULATOR = ("qemu-system-arm", "-machine", "mps2-an386", "-display", "none", "-nodefaults")
_MEASURED = ("load_kw", "renewable_kw", "grid_kw")


class Emulated(NamedTuple):
    """A row or a number for each reading that is not history. RAM is static data plus stack."""

    actions: np.ndarray
    faults: np.ndarray
    warnings: np.ndarray
    instructions: np.ndarray
    flash_bytes: int
    static_bytes: int
    state_bytes: int
    stack_bytes: int


def emulate(export, policy, readings, folder, flash_bytes=128_000, ram_bytes=32_000):
    """It fails if the firmware does not fit, or if its stack reaches its data."""
    firmware = folder / "firmware.elf"
    run(
        *("arm-none-eabi-gcc", *PROCESSOR, *STRICT, "-Os", "-fno-math-errno", "-I", export),
        *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
        f"-Wl,--defsym=FLASH_BYTES={flash_bytes},--defsym=RAM_BYTES={ram_bytes}",
        *("--specs=nano.specs", "-nostartfiles", "-T", DRIVERS / "firmware.ld"),
        *(DRIVERS / "firmware.c", *library_sources(export), "-lm", "-o", firmware),
    )
    np.array([_packed(reading, policy) for reading in readings], "<f8").tofile(folder / "readings")
    subprocess.run(  # it warns that the board's network is not connected
        [*_EMULATOR, "-icount", "shift=0", "-semihosting", "-kernel", firmware],
        check=True,
        capture_output=True,
        cwd=folder,
        timeout=300,
    )
    n_generators = policy.microgrid.n_generators
    width = 8 + max(n_generators, 1)  # without a band, which comes last
    rows = np.fromfile(folder / "answers", "<f8").reshape(-1, width + 3 * policy.microgrid.has_band)
    rows = rows[:, :width]
    faults, warnings, instructions, stack_bytes, state_bytes = rows[:, :5].T
    text, data, bss = map(int, run("arm-none-eabi-size", firmware).splitlines()[1].split()[:3])
    sizes = (text + data, data + bss, int(state_bytes[0]), int(stack_bytes.max()))
    return Emulated(rows[:, -3 - n_generators :], faults, warnings, instructions, *sizes)


def _packed(reading, policy):
    time, n_prices = datetime.fromisoformat(reading["time"]), policy.layout.n_prices

    def length(key, most):
        return min(len(reading[key]), most) if key in reading else -1

    def padded(key, size):
        return [*reading.get(key, []), *size * [0]][:size]

    n_places = max(policy.microgrid.n_generators, 1)
    return [
        *(time.timestamp(), time.utcoffset().total_seconds()),
        *("soc_kwh" not in reading, reading.get("soc_kwh", math.nan)),
        *(
            reading.get(k, {}).get(name, math.nan)
            for k in ("last", "present")
            for name in _MEASURED
        ),
        *(length("generator_kw", n_places), length("buy_price", n_prices)),
        *padded("generator_kw", n_places),
        *padded("buy_price", n_prices),
        *padded("sell_price", n_prices),
    ]
