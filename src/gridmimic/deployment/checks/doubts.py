"""What the checks can find. Each doubt is one bit, and has one sentence in Python and in C."""

WORDS: dict[int, str] = {}


def _doubt(words: str) -> int:
    bit = 1 << len(WORDS)
    WORDS[bit] = words
    return bit


_BEYOND = "is no number that this site can have in kW, and counts as missing"
_UNBALANCED = "does not fit the other powers and the change in charge, and counts as missing"
_ESTIMATED = "so the charge is worked out from the powers"
_UNFAMILIAR = "the policy was trained on"

# Firmware stores these bits, so a new one goes last.
NO_OFFSET = _doubt("time has no offset, and is taken to be on the site's clock")
BAD_LOAD = _doubt(f"last.load_kw {_BEYOND}")
BAD_RENEWABLE = _doubt(f"last.renewable_kw {_BEYOND}")
BAD_GRID = _doubt(f"last.grid_kw {_BEYOND}")
BAD_PRESENT_LOAD = _doubt(f"present.load_kw {_BEYOND}")
BAD_PRESENT_RENEWABLE = _doubt(f"present.renewable_kw {_BEYOND}")
FALSE_LOAD = _doubt(f"last.load_kw {_UNBALANCED}")
FALSE_RENEWABLE = _doubt(f"last.renewable_kw {_UNBALANCED}")
FALSE_GRID = _doubt(f"last.grid_kw {_UNBALANCED}")
FALSE_CHARGE = _doubt(f"soc_kwh has changed otherwise than the powers say, {_ESTIMATED}")
STUCK_LOAD = _doubt("last.load_kw seems stuck, and counts as missing")
STUCK_RENEWABLE = _doubt("last.renewable_kw seems stuck, and counts as missing")
STUCK_CHARGE = _doubt(f"soc_kwh seems stuck, {_ESTIMATED}")
NO_CHARGE = _doubt(f"soc_kwh is missing, {_ESTIMATED}")
GRID_SIGN = _doubt("last.grid_kw seems to have its sign flipped: import must be positive")
CHARGE_AS_FRACTION = _doubt("soc_kwh seems to be a fraction of the capacity, and not in kWh")
CHARGE_IN_PERCENT = _doubt("soc_kwh seems to be in percent, and not in kWh")
NOT_FOLLOWING = _doubt("the inverter has not done as told for hours: is it under our control?")
LOAD_UP = _doubt("the load has been far above the usual for two days: is there a new consumer?")
NO_RENEWABLE = _doubt(
    "last.renewable_kw has been 0 for days: are the PV panels covered, or is their inverter or "
    "sensor down?"
)
UNFAMILIAR_LOAD = _doubt(f"yesterday's load was unlike any that {_UNFAMILIAR}")
UNFAMILIAR_RENEWABLE = _doubt(f"yesterday's renewable power was far above any that {_UNFAMILIAR}")
UNFAMILIAR_PRICES = _doubt(f"these prices are far outside those that {_UNFAMILIAR}")
TOO_MANY_PRICES = _doubt(
    "there are more prices than can have been published: each must be for one whole step"
)
BELOW_MINIMUM = _doubt("the charge is below min_kwh, so the battery is recharged")
BAD_RESERVE = _doubt(
    "reserve_kwh is ignored: it needs the protected plant, and a number from 0 to max_kwh"
)

BITS = {name: bit for name, bit in vars().items() if isinstance(bit, int)}


class Notes(list[str]):
    """What was amiss in a reading, but could be handled: sentences, and a sum of doubts."""

    doubts = 0

    def __str__(self) -> str:
        found = [words for bit, words in WORDS.items() if self.doubts & bit] if self.doubts else []
        return "; ".join([*self, *found])
