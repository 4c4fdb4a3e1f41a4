"""`policy.json` as it was before it named its features and decoder."""

from typing import Any


def with_declarations(description: dict[str, Any]) -> dict[str, Any]:
    """Those that it lacks are in version 1, and follow from its `kind` and `layout`."""
    if "features" in description:
        return description
    features = {None: "paper", "site": "site"}[description.get("kind")]
    decoder = "levels"
    if features == "paper":
        decoder = "battery" if description["layout"]["battery_output"] else "action"
    first = {"features": features, "decoder": decoder}
    return description | {key: {"name": name, "version": 1} for key, name in first.items()}
