"""Whether a saved policy can run in a case other than the one that trained it."""

import math

from gridmimic.common.errors import InputError
from gridmimic.common.keys import flatten
from gridmimic.control.policy import Policy
from gridmimic.plant.parsing import to_dict
from gridmimic.tariffs.contract import Contract, meter_id
from gridmimic.workflow.runs.case import Case

# What things cost may differ from the training. What they can do may not.
_PRICES = ("_cost", "penalty", "fuel_linear", "fuel_quadratic")


def require_fit(policy: Policy, case: Case) -> None:
    trained, given, horizon = policy.microgrid, case.microgrid, case.settings.forecast.horizon
    if not math.isclose(trained.step_hours, given.step_hours, rel_tol=1e-6):
        raise InputError(
            f"the data's step is {60 * given.step_hours:g} minutes, but the policy was trained "
            f"at a step of {60 * trained.step_hours:g} (data.step, data.step_minutes)"
        )
    if trained.n_generators != given.n_generators:
        raise InputError(
            f"microgrid.n_generators is {given.n_generators}, "
            f"but the policy was trained for {trained.n_generators}"
        )
    if horizon < policy.horizon:
        raise InputError(f"expert.horizon is {horizon}, but the policy needs {policy.horizon}")
    if trained.contract and policy.layout.name == "contract":
        ids = {meter_id(each.contract or Contract(), each.step_hours) for each in (trained, given)}
        if len(ids) > 1:
            raise InputError(
                "the tariff has other demand windows or energy periods than the contract that the "
                "policy was trained for. Only prices and fees may differ; train again for this one"
            )
    then, now = (dict(flatten(to_dict(each))) for each in (trained, given))
    for key in then | now:
        is_free = (
            key == "step_hours" or key.endswith(_PRICES) or key.startswith(("peak", "contract"))
        )
        if not is_free and then.get(key) != now.get(key):
            raise InputError(
                f"microgrid.{key} is {now.get(key, 'not set')}, "
                f"but the policy was trained for {then.get(key, 'its default')}"
            )
