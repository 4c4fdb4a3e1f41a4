"""`gridmimic.run` and `gridmimic.evaluate`: the commands, for Python."""

from typing import Any

from gridmimic.workflow.commands.warm_up import prepared_case
from gridmimic.workflow.config.composing import compose
from gridmimic.workflow.config.overrides import Overrides, as_override_list, label_of
from gridmimic.workflow.runs.result import Result


def run(overrides: Overrides = ()) -> Result:
    """Demonstrate, train and evaluate, as `gridmimic run OVERRIDES` does.

    `overrides` is a list such as `["experiment=quick", "seed=1"]`, or a dictionary of the same.
    """
    overrides = as_override_list(overrides)
    with prepared_case(compose(overrides)) as case:
        from gridmimic.workflow.runs.sequence import run_case

        return run_case(case, label_of(overrides))


def evaluate(controller: Any, overrides: Overrides = (), *, project: bool = False) -> Result:
    """Score a controller beside the references, as the row `policy`. Nothing is trained.

    `controller` is a policy, its folder, a result, or any object with `act(observation)`. A saved
    policy starts from its run's settings, and any other from the defaults. Actions are applied as
    they are, unless `project` asks for the nearest safe ones.

    Each scenario gets a fresh copy of your object. If it has `reset()`, it gets the object itself,
    after a call of that.
    """
    from gridmimic.workflow.runs.scoring import score

    return score(controller, as_override_list(overrides), project)
