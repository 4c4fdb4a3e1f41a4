"""How a network's outputs become an action."""
