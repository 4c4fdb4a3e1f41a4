"""How a site's policy starts: from pretrained weights, or from scratch with one teacher or another.

conf/policy/site.yaml and conf/trainer/site.yaml leave null what depends on that.
"""

from typing import Any

from gridmimic.common.errors import InputError
from gridmimic.control.pretrained.weights import load_pretrained
from gridmimic.plant.parameters import Microgrid
from gridmimic.workflow.config.composing import Config

_SHAPE = ("n_layer", "n_neurons")


def resolve_start(policy: Config, trainer: Config, microgrid: Microgrid) -> tuple[Config, Config]:
    """Both sections with every `auto` and null filled in."""
    policy, trainer = dict(policy), dict(trainer)
    shape, by_teacher = (
        _section(policy, "policy", "from_scratch"),
        _section(trainer, "trainer", "by_teacher"),
    )
    demonstrations = policy.get("demonstrations")
    if not isinstance(demonstrations, dict):
        return policy, trainer  # its reader refuses it
    teacher, choice = demonstrations.get("teacher"), policy.get("pretrained")
    # Pretraining has no fee in steps. Under one, a longer training from scratch does better.
    is_stepped = any(charge.tiers for charge in microgrid.demand_charges)
    if is_stepped and teacher == choice == "auto" and trainer.get("finetune_steps") != 0:
        policy["pretrained"] = None
    elif choice is not None:
        if reason := _against_pretrained(policy, teacher, microgrid):
            if choice != "auto":
                raise InputError(f"policy.pretrained must be null or auto {reason}")
            policy["pretrained"] = None
        else:
            policy["pretrained"] = str(choice)
            _, *hidden, _ = load_pretrained(str(choice)).network.widths
            teacher, shape = "none", {"n_layer": len(hidden), "n_neurons": hidden[0]}
    if teacher == "auto":
        is_taught = policy.get("output") == "levels" and not (microgrid.generators or is_stepped)
        teacher = "stochastic" if is_taught else "hindsight"
    if teacher == "stochastic" and microgrid.generators:
        raise InputError("policy.demonstrations.teacher=stochastic teaches no generators")
    policy["demonstrations"] = demonstrations | {"teacher": teacher}
    schedule = by_teacher.get(teacher if teacher in ("none", "stochastic") else "other")
    if trainer.get("finetune_steps") == 0 and not policy.get("pretrained"):
        reason = _against_pretrained(policy, demonstrations.get("teacher"), microgrid)
        reason = reason or "with policy.pretrained=null"
        raise InputError(
            "trainer.finetune_steps must be at least 1, since trainer=none needs the pretrained "
            f"policy of experiment=site, and there is none {reason}"
        )
    if trainer.get("finetune_steps") == 0 and _is_named(policy.get("extra_features")):
        raise InputError("policy.extra_features need training, so they cannot go with trainer=none")
    return _filled(policy, shape), _filled(trainer, schedule if isinstance(schedule, dict) else {})


def _against_pretrained(policy: Config, teacher: Any, microgrid: Microgrid) -> str:
    if policy.get("output") != "levels":
        return f"with policy.output={policy.get('output')}"
    if microgrid.generators:
        return "on a site with generators"
    if teacher not in ("auto", "none"):
        return f"with policy.demonstrations.teacher={teacher}"
    if _is_named(policy.get("network")):
        return "with policy.network"
    own = [key for key in _SHAPE if policy.get(key) is not None]
    own += ["activation"] if policy.get("activation", "gelu") != "gelu" else []
    return f"with policy.{own[0]}={policy[own[0]]}" if own else ""


def _is_named(target: Any) -> bool:
    return isinstance(target, dict) and bool(target.get("_target_"))


def _section(values: Config, where: str, name: str) -> Config:
    section = values.pop(name, None) or {}
    if not isinstance(section, dict):
        raise InputError(f"{where}.{name} must be a section of keys, not {section!r}")
    return section


def _filled(values: Config, usual: Config) -> Config:
    return values | {key: value for key, value in usual.items() if values.get(key) is None}
