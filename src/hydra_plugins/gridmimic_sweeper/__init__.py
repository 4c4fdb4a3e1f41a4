"""Makes gridmimic's sweepers known to Hydra, which accepts plugins from this namespace only."""
