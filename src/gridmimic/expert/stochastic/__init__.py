"""The stochastic expert: dynamic programming against the forecaster's own past errors."""
