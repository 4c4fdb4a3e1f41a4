"""The plant: its parameters, one step and its cost, the safe set, and the projection."""
