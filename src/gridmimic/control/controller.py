"""The one protocol that experts, rules and learned policies all follow."""

from typing import Protocol

from gridmimic.plant.signals import Action, Observation


class Controller(Protocol):
    """One that plans also has `last_solved` and the solver's `paths`, which are recorded."""

    def act(self, observation: Observation) -> Action: ...
