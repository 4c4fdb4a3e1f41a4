"""Searches with Optuna, and datasets built in parts, on any of Hydra's launchers."""
