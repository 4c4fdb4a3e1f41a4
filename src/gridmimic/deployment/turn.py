"""One reading on its way to an answer."""

from dataclasses import dataclass, field

from gridmimic.deployment.checks.doubts import Notes
from gridmimic.deployment.observer import Checked
from gridmimic.deployment.readings import Reading
from gridmimic.plant.signals import Action, Observation


@dataclass(slots=True)
class Turn:
    """The fields are filled in as far as the reading can be used, and `error` says why no further.

    `n_steps` is how far on it is from the reading before.
    """

    reading: Reading
    notes: Notes = field(default_factory=Notes)
    n_steps: int = 1
    checked: Checked | None = None
    reserve_kwh: float = 0.0
    seen: Observation | None = None
    action: Action | None = None
    error: str = ""

    @property
    def is_history(self) -> bool:
        return "soc_kwh" not in self.reading
