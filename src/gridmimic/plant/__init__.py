"""The microgrid: parameters, state, the step, safe sets and projections."""
