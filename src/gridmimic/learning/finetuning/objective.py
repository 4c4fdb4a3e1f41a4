"""What both objectives of fine-tuning share: the policy as it is now, and a surrogate loss."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from gridmimic.control.network.network import Network
from gridmimic.control.packed_policy import PackedPolicy
from gridmimic.control.policy import Policy
from gridmimic.learning.model import Model
from gridmimic.learning.module import Phase
from gridmimic.learning.recipe import TrainerSettings
from gridmimic.learning.recorded import RecordedSteps


class Slopes(NamedTuple):
    """Steps of a closed loop: the network's inputs, and the slope of the cost in its outputs."""

    inputs: Tensor
    slopes: Tensor
    cost: float

    def surrogate_loss(self, model: Model) -> Tensor:
        """A loss that has the cost's gradient, though not its value."""
        return (self.slopes * model(self.inputs)).sum()


@dataclass(eq=False)
class ClosedLoopObjective:
    """`policy` has all but the weights, which are the model's. `map_runs` may use threads."""

    metrics: ClassVar[tuple[str, str]] = ("train_cost", "validation_cost")

    model: Model
    policy: Policy
    train: RecordedSteps
    validation: RecordedSteps
    settings: TrainerSettings
    value_per_kwh: float
    seed: int
    map_runs: Callable[..., Iterable[Any]] = map

    def adapted(self, phase: Phase) -> Phase:
        """The phase of fine-tuning, as this objective needs it."""
        return phase

    def current(self, network: Network | None = None) -> PackedPolicy:
        """A user's own network is called by its address, which holds until the next call."""
        self._network = network = network or self.model.to_network()
        numbers = network.packed().numbers
        return self.policy.constants._replace(numbers=numbers, own_network=network.address)
