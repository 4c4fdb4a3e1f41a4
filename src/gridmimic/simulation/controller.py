"""The one protocol that experts, rules and learned policies all follow."""

from typing import Protocol

from gridmimic.microgrid.signals import Action, Observation


class Controller(Protocol):
    """A controller that can fail to plan also has `last_solved: bool`, which the loop records."""

    def act(self, observation: Observation) -> Action: ...
