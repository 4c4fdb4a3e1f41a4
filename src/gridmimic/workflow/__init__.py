"""Configuration, runs, tracking, sweeps and commands."""
