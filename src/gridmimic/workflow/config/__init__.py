"""From Hydra's output to checked, frozen settings."""
