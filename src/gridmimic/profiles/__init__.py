"""Load, renewable power and prices: profiles, tariffs, the split and scenarios."""
